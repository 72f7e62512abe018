//! The program and the library, as users meet them.

mod docs;
mod files;
mod formats;
mod link;
mod logs;
mod paper;
#[cfg(all(feature = "soapy", target_os = "linux"))]
mod radios;
mod receiver;
mod support;
#[cfg(feature = "train")]
mod training;
mod transmitter;
