//! A few steps of training give weights that the receiver loads.

use crate::support::*;

fn train_and_receive(backend: &str, model: &str, effort: f64) {
    let sandbox = Sandbox::new();
    sandbox
        .run(&format!("otfs train --backend {backend} --model {model} --effort {effort} --output mine"))
        .says(&format!("{model}.safetensors"));
    assert_eq!(sandbox.run("otfs loopback --frames 20 --models mine --json").json()["frames_ok"], 20);
}

#[test]
fn on_flex() {
    train_and_receive("flex", "channel-link", 0.001);
    train_and_receive("flex", "channel-lean", 0.001);
    train_and_receive("flex", "symbols-16qam", 0.01);
}

#[cfg(feature = "train-ndarray")]
#[test]
fn on_ndarray() {
    train_and_receive("ndarray", "channel-link", 0.0002);
    train_and_receive("ndarray", "symbols-qpsk", 0.002);
}
