//! Puts a channel estimator of one's own in the place of PnP-CE, and compares the two on the same frames.
//!
//! It is the threshold estimator of Raviteja, Phan and Hong (IEEE Trans. Veh. Technol. 68(5), 2019).
//! Run it with `cargo run --release --example threshold_estimator`.

use otfs_modem::flowgraph::{Block, ChannelEstimates, Graph, Observations, Ports};
use otfs_modem::{ChannelEstimate, Complex32, Grid, Observation, Result};

/// Keeps the cells of the pilot's response that stand out of the noise.
struct Threshold {
    times_noise: f32,
}

impl Threshold {
    fn estimate(&self, observation: &Observation) -> Result<ChannelEstimate> {
        let (responses, noise_variance) = observation.pilot_response();
        let keep = |response: &Grid| {
            Grid::from_fn(response.rows(), response.columns(), |delay, column| {
                let gain = response.get(delay, column);
                // Every other column would describe the same paths a second time.
                let is_path = column % 2 == 0 && gain.norm_sqr() > self.times_noise * noise_variance;
                if is_path { gain } else { Complex32::ZERO }
            })
        };
        ChannelEstimate::new(observation, responses.iter().map(keep).collect())
    }
}

impl Block for Threshold {
    type Input = Observations;
    type Output = ChannelEstimates;

    fn run(self, ports: &mut Ports<Observations, ChannelEstimates>) -> Result<()> {
        while let Some(observations) = ports.receive() {
            ports.send(observations.map(|observation| self.estimate(observation))?);
        }
        Ok(())
    }
}

const FRAMES: u64 = 300;

/// Runs the link with `estimator`, or with PnP-CE, and returns the frames that arrived.
fn frames_through(estimator: Option<Threshold>) -> Result<u64> {
    let built_in = if estimator.is_none() { "estimator.type = 'pnp_ce'" } else { "" };
    let mut graph = Graph::from_toml(&format!(
        "connections = ['source -> transmitter -> channel -> synchronizer -> sfft', 'pnp_sd -> ldpc -> sink']
        [blocks]
        source = {{ type = 'test_source', frames = {FRAMES} }}
        transmitter.type = 'transmitter'
        channel = {{ type = 'channel', model = 'eva', doppler_hz = 1125, snr_db = 6 }}
        synchronizer.type = 'synchronizer'
        sfft.type = 'sfft'
        {built_in}
        pnp_sd.type = 'pnp_sd'
        ldpc.type = 'ldpc'
        sink.type = 'file_sink'"
    ))?;
    estimator.map(|estimator| graph.add("estimator", estimator)).transpose()?;
    graph.connect("sfft", "estimator")?;
    graph.connect("estimator", "pnp_sd")?;
    Ok(graph.start()?.wait()?.received.unwrap_or_default().frames_ok)
}

fn compare() -> Result<[u64; 2]> {
    Ok([frames_through(Some(Threshold { times_noise: 4.0 }))?, frames_through(None)?])
}

fn main() -> Result<()> {
    let [own, built_in] = compare()?;
    println!("Of {FRAMES} frames over EVA at 6 dB, {own} arrive with a threshold and {built_in} with PnP-CE.");
    Ok(())
}

#[test]
fn the_threshold_works_and_pnp_ce_does_better() {
    let [own, built_in] = compare().unwrap();
    assert!(FRAMES * 3 / 4 < own && own < built_in, "{own} and {built_in}");
}
