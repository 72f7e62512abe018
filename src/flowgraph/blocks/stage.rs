//! A block that makes one message of each that it gets.

use crate::Result;
use crate::flowgraph::{Block, Message, Ports};

pub struct Stage<I, O>(Box<dyn FnMut(I) -> Result<O> + Send>);

impl<I, O> Stage<I, O> {
    pub fn new(work: impl FnMut(I) -> Result<O> + Send + 'static) -> Self {
        Self(Box::new(work))
    }
}

impl<I: Message, O: Message> Block for Stage<I, O> {
    type Input = I;
    type Output = O;

    fn run(mut self, ports: &mut Ports<I, O>) -> Result<()> {
        while let Some(input) = ports.receive() {
            ports.send(self.0(input)?);
        }
        Ok(())
    }
}
