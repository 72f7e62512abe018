//! The first Ctrl-C or SIGTERM drains the graph. The second quits, once any transmitter is off.

use std::sync::atomic::Ordering;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use super::{console, dashboard};
use crate::Result;
use crate::error::Context;
use crate::flowgraph::Control;

const DOING: &str = "cannot handle signals";

/// Until `control` is set there is nothing to drain, and a signal quits.
pub fn handle(control: Arc<OnceLock<Arc<Control>>>) -> Result<()> {
    listen(move || {
        if let Some(control) = control.get() {
            if !control.interrupted.swap(true, Ordering::SeqCst) {
                control.stop();
                return console::say("stopping; a second Ctrl-C quits at once");
            }
            control.abandon.store(true, Ordering::SeqCst);
            for _ in (0..60).take_while(|_| control.transmitters_on.load(Ordering::SeqCst) > 0) {
                std::thread::sleep(Duration::from_millis(5));
            }
        }
        dashboard::leave_screen();
        std::process::exit(1);
    })
}

#[cfg(unix)]
fn listen(on_signal: impl Fn() + Send + 'static) -> Result<()> {
    use std::io::IsTerminal;

    use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};

    // A file that reaches its size limit is then a failed write, as on a full disk, and not the end of the program.
    signal_hook::flag::register(SIGXFSZ, Arc::default()).or_failed(DOING)?;
    // `nohup` takes the terminal away, and a run under it must outlive the hang-up.
    let hang_up = std::io::stderr().is_terminal().then_some(SIGHUP);
    let mut signals =
        signal_hook::iterator::Signals::new([SIGINT, SIGTERM].into_iter().chain(hang_up)).or_failed(DOING)?;
    let wait = move || signals.forever().for_each(|_| on_signal());
    std::thread::Builder::new().name("signals".to_owned()).spawn(wait).map(drop).or_failed(DOING)
}

#[cfg(not(unix))]
fn listen(on_signal: impl Fn() + Send + 'static) -> Result<()> {
    ctrlc::set_handler(on_signal).or_failed(DOING)
}
