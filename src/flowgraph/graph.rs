//! Putting blocks together, and refusing a graph that cannot work before anything starts.

use std::any::{Any, TypeId};
use std::path::PathBuf;
use std::sync::Arc;

use crossbeam_channel::{Receiver, Sender};

use super::block::Envelope;
use super::running::{Control, Meter, Running, Task};
use super::{Block, Message, Nothing, Ports};
use crate::Result;
use crate::error::{invalid, require};
use crate::io::files::require_distinct;

/// Messages that can wait between two blocks. A full channel holds the sender back.
const QUEUE_MESSAGES: usize = 4;
pub const MAX_BLOCKS: usize = 64;

/// A block whose types are known only when it is connected.
trait Wired: Send {
    /// `None` if it cannot take what is offered.
    fn open_input(&mut self, offered: Port) -> Option<Box<dyn Any>>;
    fn attach_output(&mut self, sender: Box<dyn Any>);
    fn run(self: Box<Self>, control: Arc<Control>, meter: Meter) -> Result<()>;
}

struct Wiring<B: Block> {
    block: B,
    input: Option<Receiver<Envelope<B::Input>>>,
    outputs: Vec<Sender<Envelope<B::Output>>>,
}

impl<B: Block> Wired for Wiring<B> {
    fn open_input(&mut self, offered: Port) -> Option<Box<dyn Any>> {
        Port::of::<B::Input>().filter(|own| own.takes(offered))?;
        let (sender, receiver) = crossbeam_channel::bounded::<Envelope<B::Input>>(QUEUE_MESSAGES);
        self.input = Some(receiver);
        Some(Box::new(sender))
    }

    fn attach_output(&mut self, sender: Box<dyn Any>) {
        self.outputs.extend(sender.downcast().map(|sender| *sender));
    }

    fn run(self: Box<Self>, control: Arc<Control>, meter: Meter) -> Result<()> {
        let mut ports = Ports { input: self.input, outputs: self.outputs, input_ended: false, control, meter };
        self.block.run(&mut ports)?;
        ports.meter.account();
        if ports.input_ended || Port::of::<B::Input>().is_none() {
            ports.outputs.iter().for_each(|output| drop(output.send(None)));
        }
        Ok(())
    }
}

/// A sink for one kind of message.
pub(super) struct Adapter(Box<dyn Wired>);

impl Adapter {
    pub fn new<B: Block<Output = Nothing>>(block: B) -> Self {
        Self(Box::new(Wiring { block, input: None, outputs: Vec::new() }))
    }
}

/// Sinks of which only the one that suits the input will run.
impl Wired for Vec<Adapter> {
    fn open_input(&mut self, offered: Port) -> Option<Box<dyn Any>> {
        let (index, sender) =
            self.iter_mut().enumerate().find_map(|(index, sink)| Some((index, sink.0.open_input(offered)?)))?;
        self.swap(0, index);
        Some(sender)
    }

    fn attach_output(&mut self, _: Box<dyn Any>) {}

    fn run(mut self: Box<Self>, control: Arc<Control>, meter: Meter) -> Result<()> {
        self.swap_remove(0).0.run(control, meter)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Port {
    name: &'static str,
    id: Option<TypeId>,
}

impl Port {
    pub const ANY: Self = Self { name: "what any built-in block gives", id: None };

    fn takes(self, offered: Self) -> bool {
        self.id.is_none() || self.id == offered.id
    }

    pub fn of<T: Message>() -> Option<Self> {
        (TypeId::of::<T>() != TypeId::of::<Nothing>()).then_some(Self { name: T::NAME, id: Some(TypeId::of::<T>()) })
    }
}

/// The shape of a graph, which can be checked before any block is built.
#[derive(Default)]
pub(super) struct Topology(Vec<Node>);

struct Node {
    name: String,
    input: Option<Port>,
    output: Option<Port>,
    fed_by: Option<usize>,
}

impl Topology {
    pub fn add(&mut self, name: &str, input: Option<Port>, output: Option<Port>) -> Result<()> {
        require!(self.find(name).is_err(), "there are two blocks named `{name}`");
        require!(self.0.len() < MAX_BLOCKS, "a flowgraph can have at most {MAX_BLOCKS} blocks");
        self.0.push(Node { name: name.to_owned(), input, output, fed_by: None });
        Ok(())
    }

    fn find(&self, name: &str) -> Result<usize> {
        self.0.iter().position(|node| node.name == name).ok_or_else(|| {
            let names: Vec<_> = self.0.iter().map(|node| node.name.as_str()).collect();
            invalid!("there is no block `{name}`; the blocks are {}", names.join(", "))
        })
    }

    pub fn connect(&mut self, from: &str, to: &str) -> Result<(usize, usize)> {
        let (source, sink) = (self.find(from)?, self.find(to)?);
        let (gives, takes) = (self.0[source].output, self.0[sink].input);
        let name = |port: Option<Port>| port.map_or(Nothing::NAME, |port| port.name);
        require!(
            gives.zip(takes).is_some_and(|(gives, takes)| takes.takes(gives)),
            "cannot connect `{from}` to `{to}`: `{from}` gives {}, and `{to}` takes {}",
            name(gives),
            name(takes)
        );
        if let Some(other) = self.0[sink].fed_by.replace(source) {
            self.0[sink].fed_by = Some(other);
            return Err(invalid!(
                "cannot connect `{from}` to `{to}`, which has its input from `{}`",
                self.0[other].name
            ));
        }
        Ok((source, sink))
    }

    pub fn check(&self) -> Result<()> {
        require!(!self.0.is_empty(), "the flowgraph has no blocks");
        for (index, node) in self.0.iter().enumerate() {
            require!(
                node.input.is_none() || node.fed_by.is_some(),
                "nothing is connected to the input of `{}`",
                node.name
            );
            let upstream = std::iter::successors(Some(index), |&index| self.0[index].fed_by);
            require!(
                upstream.take(MAX_BLOCKS + 1).count() <= MAX_BLOCKS,
                "`{}` is fed by a loop, and by no source",
                node.name
            );
        }
        for (index, node) in self.0.iter().enumerate() {
            let is_used = self.0.iter().any(|other| other.fed_by == Some(index));
            require!(node.output.is_none() || is_used, "the output of `{}` is connected to nothing", node.name);
        }
        Ok(())
    }
}

/// Blocks and their connections, not yet running.
#[derive(Default)]
pub struct Graph {
    topology: Topology,
    blocks: Vec<Box<dyn Wired>>,
    pub(super) reads: Vec<PathBuf>,
    writes: Vec<PathBuf>,
    /// Made before any block runs.
    pub(super) directories: Vec<PathBuf>,
}

impl Graph {
    /// Adds a block under a name, by which connections and errors know it.
    pub fn add<B: Block>(&mut self, name: &str, block: B) -> Result<()> {
        self.topology.add(name, Port::of::<B::Input>(), Port::of::<B::Output>())?;
        self.reads.extend(block.reads());
        self.writes.extend(block.writes());
        self.blocks.push(Box::new(Wiring { block, input: None, outputs: Vec::new() }));
        Ok(())
    }

    /// Adds whichever of these sinks suits the block that it is connected to.
    pub(super) fn add_one_of(&mut self, name: &str, sinks: Vec<Adapter>, writes: PathBuf) -> Result<()> {
        self.topology.add(name, Some(Port::ANY), None)?;
        self.writes.push(writes);
        self.blocks.push(Box::new(sinks));
        Ok(())
    }

    /// Feeds one block's output to another's input. An output can feed several blocks.
    pub fn connect(&mut self, from: &str, to: &str) -> Result<()> {
        let (source, sink) = self.topology.connect(from, to)?;
        let Some(sender) = self.topology.0[source].output.and_then(|gives| self.blocks[sink].open_input(gives)) else {
            self.topology.0[sink].fed_by = None;
            return Err(invalid!("cannot connect `{from}` to `{to}`, which takes only {}", Port::ANY.name));
        };
        self.blocks[source].attach_output(sender);
        Ok(())
    }

    /// Whether a block writes to standard output.
    pub(crate) fn uses_standard_output(&self) -> bool {
        self.writes.iter().any(|path| crate::io::files::is_standard_stream(path))
    }

    /// Checks the graph, and starts a thread for each block.
    pub fn start(self) -> Result<Running> {
        self.topology.check()?;
        require_distinct(&self.reads, &self.writes)?;
        // A block that cannot write there says so itself.
        self.directories.iter().for_each(|directory| drop(std::fs::create_dir_all(directory)));
        let tasks = self
            .topology
            .0
            .into_iter()
            .zip(self.blocks)
            .map(|(node, block)| (node.name, Box::new(|control, meter| block.run(control, meter)) as Task));
        Running::start(tasks.collect())
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering};

    use super::*;
    use crate::error::failed;

    impl Message for u32 {
        const NAME: &'static str = "numbers";
    }

    struct Endless(Arc<AtomicUsize>);

    impl Block for Endless {
        type Input = Nothing;
        type Output = u32;

        fn run(self, ports: &mut Ports<Nothing, u32>) -> Result<()> {
            while !ports.should_stop() {
                ports.send(self.0.fetch_add(1, Ordering::SeqCst) as u32);
            }
            Ok(())
        }
    }

    struct Sink<F>(F);

    impl<F: FnOnce(&mut Ports<u32, Nothing>) -> Result<()> + Send + 'static> Block for Sink<F> {
        type Input = u32;
        type Output = Nothing;

        fn run(self, ports: &mut Ports<u32, Nothing>) -> Result<()> {
            self.0(ports)
        }
    }

    fn start(
        made: Arc<AtomicUsize>,
        sink: impl FnOnce(&mut Ports<u32, Nothing>) -> Result<()> + Send + 'static,
    ) -> Running {
        let mut graph = Graph::default();
        graph
            .add("source", Endless(made))
            .and(graph.add("sink", Sink(sink)))
            .and(graph.connect("source", "sink"))
            .unwrap();
        graph.start().unwrap()
    }

    #[test]
    fn a_failure_or_a_panic_stops_the_graph_with_name_and_cause() {
        let error = start(Arc::default(), |_| Err(failed!("out of paper"))).wait().unwrap_err();
        assert_eq!(error.to_string(), "block `sink`: out of paper");
        let error = start(Arc::default(), |ports| panic!("got {:?}", ports.receive())).wait().unwrap_err();
        assert_eq!(error.to_string(), "block `sink` panicked: got Some(0)");
    }

    #[test]
    fn the_source_is_held_back_and_a_stop_drains_all_that_it_made() {
        let (made, (reached, wait)) = (Arc::new(AtomicUsize::new(0)), crossbeam_channel::bounded(1));
        let running = start(made.clone(), move |ports| {
            let mut taken = 0;
            while ports.receive().is_some() {
                taken += 1;
                assert!(made.load(Ordering::SeqCst) <= taken + QUEUE_MESSAGES + 1);
                (taken == 1000).then(|| reached.send(()));
            }
            assert!(ports.input_ended() && taken == made.load(Ordering::SeqCst));
            Ok(())
        });
        wait.recv().unwrap();
        running.stop();
        running.wait().unwrap();
    }
}
