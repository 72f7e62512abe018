//! Positions, real or simulated.

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::error::{require, require_within};
use crate::io::files::socket_address;
use crate::io::gpsd::{Gpsd, Position};

const METRES_PER_DEGREE: f64 = 111_195.0;

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RoutePoint {
    time_s: f64,
    latitude: f64,
    longitude: f64,
}

/// Metres east and north from one position to another nearby, each given as latitude and longitude.
pub fn metres_between(from: (f64, f64), to: (f64, f64)) -> (f64, f64) {
    let eastward = (to.1 - from.1 + 180.0).rem_euclid(360.0) - 180.0;
    (eastward * METRES_PER_DEGREE * from.0.to_radians().cos(), (to.0 - from.0) * METRES_PER_DEGREE)
}

/// Straight lines from point to point.
struct Route(Vec<RoutePoint>);

impl Route {
    pub fn new(points: &[RoutePoint]) -> Result<Self> {
        for point in points {
            require_within("time_s", point.time_s, 0.0, 1e9)?;
            require_within("latitude", point.latitude, -90.0, 90.0)?;
            require_within("longitude", point.longitude, -180.0, 180.0)?;
        }
        require!(
            points.len() != 1 && points.is_sorted_by(|a, b| a.time_s < b.time_s),
            "a `route` needs two points or more, with rising times"
        );
        Ok(Self(points.to_vec()))
    }

    pub fn at(&self, time_s: f64) -> Option<Position> {
        let [from, to] = self.0.array_windows().find(|[from, to]| (from.time_s..=to.time_s).contains(&time_s))?;
        let duration_s = to.time_s - from.time_s;
        let between = |a: f64, b: f64| ((a + (b - a) * (time_s - from.time_s) / duration_s) * 1e7).round() / 1e7;
        let (east, north) = metres_between((from.latitude, from.longitude), (to.latitude, to.longitude));
        let speed_m_s = Some((east.hypot(north) / duration_s * 100.0).round() / 100.0);
        Some(Position {
            latitude: between(from.latitude, to.latitude),
            longitude: between(from.longitude, to.longitude),
            speed_m_s,
        })
    }
}

/// Where the receiver is: by gpsd, or else on a simulated route.
pub struct Locator {
    gpsd: Option<Gpsd>,
    route: Route,
}

impl Locator {
    pub fn new(gpsd: Option<&str>, route: &[RoutePoint]) -> Result<Self> {
        let route = Route::new(route)?;
        Ok(Self { route, gpsd: gpsd.map(|address| socket_address(address).and_then(Gpsd::watch)).transpose()? })
    }

    pub fn position(&self, since_start_s: f64) -> Option<Position> {
        self.gpsd.as_ref().map_or_else(|| self.route.at(since_start_s), Gpsd::position)
    }
}
