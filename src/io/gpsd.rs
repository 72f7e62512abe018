//! Position and speed from gpsd, which may come and go.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::error::Context;

/// A fix older than this is no fix, and a connection silent for this long is made anew.
const MAX_AGE: Duration = Duration::from_secs(3);
const RETRY_INTERVAL: Duration = Duration::from_secs(1);
const MAX_LINE_BYTES: u64 = 1 << 16;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Position {
    pub latitude: f64,
    pub longitude: f64,
    pub speed_m_s: Option<f64>,
}

type Latest = Mutex<Option<(Position, Instant)>>;

/// A connection that looks after itself, until this is dropped.
pub struct Gpsd(Arc<Latest>);

impl Gpsd {
    pub fn watch(address: SocketAddr) -> Result<Self> {
        let latest = Arc::new(Latest::default());
        let shared = Arc::downgrade(&latest);
        let keep_trying = move || {
            let mut has_warned = false;
            while shared.strong_count() > 0 {
                if let Err(error) = follow(address, &shared, &mut has_warned)
                    && !std::mem::replace(&mut has_warned, true)
                {
                    log::warn!(
                        "no position from gpsd at {address}: {error}; reception goes on, and gpsd is tried again"
                    );
                }
                std::thread::sleep(RETRY_INTERVAL);
            }
        };
        std::thread::Builder::new().name("gpsd".to_owned()).spawn(keep_trying).or_failed("cannot start a thread")?;
        Ok(Self(latest))
    }

    pub fn position(&self) -> Option<Position> {
        self.0
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .filter(|(_, at)| at.elapsed() < MAX_AGE)
            .map(|(position, _)| position)
    }
}

fn follow(address: SocketAddr, shared: &Weak<Latest>, has_warned: &mut bool) -> io::Result<()> {
    let mut stream = TcpStream::connect_timeout(&address, MAX_AGE)?;
    stream.set_read_timeout(Some(3 * MAX_AGE))?;
    stream.write_all(b"?WATCH={\"enable\":true,\"json\":true};\n")?;
    let (mut reader, mut line) = (BufReader::new(stream), Vec::new());
    loop {
        line.clear();
        if reader.by_ref().take(MAX_LINE_BYTES).read_until(b'\n', &mut line)? == 0 {
            return Err(io::Error::other("it closed the connection"));
        }
        let Some(latest) = shared.upgrade() else { return Ok(()) };
        if let Some(position) = parse_report(&line) {
            *latest.lock().unwrap_or_else(PoisonError::into_inner) = Some((position, Instant::now()));
            *has_warned = false;
        }
    }
}

fn parse_report(line: &[u8]) -> Option<Position> {
    let report: serde_json::Value = serde_json::from_slice(line).ok()?;
    let position = Position {
        latitude: report["lat"].as_f64()?,
        longitude: report["lon"].as_f64()?,
        speed_m_s: report["speed"].as_f64(),
    };
    let has_fix = report["class"] == "TPV" && report["mode"].as_u64()? >= 2;
    (has_fix && position.latitude.abs() <= 90.0 && position.longitude.abs() <= 180.0).then_some(position)
}
