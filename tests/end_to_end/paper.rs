//! The paper's experiments against an independent NumPy model of the same grid, and against our targets.

use serde_json::Value;

use crate::support::*;

struct Rows(Value);

impl Rows {
    fn of(arguments: &str) -> Self {
        Self(Sandbox::new().run(&format!("otfs sweep {arguments} --json")).json()["rows"].take())
    }

    fn row(&self, method: &str, snr_db: f64) -> &Value {
        self.0.as_array().unwrap().iter().find(|row| row["method"] == method && row["snr_db"] == snr_db).unwrap()
    }

    fn value(&self, method: &str, snr_db: f64) -> f64 {
        let row = self.row(method, snr_db);
        row["ber"].as_f64().or(row["nmse_db"].as_f64()).unwrap()
    }
}

#[test]
fn classical_estimators_match_the_model() {
    let methods = ["ls", "lmmse", "sbl", "lmmse-half-bins", "sbl-half-bins", "paths-known"];
    for (doppler, expected) in [
        ("integer", [-16.3, -16.5, -22.3, -15.2, -21.1, -26.2]),
        ("fractional", [-12.1, -12.3, -13.9, -15.2, -19.5, -25.9]),
    ] {
        let rows =
            Rows::of(&format!("estimate --doppler {doppler} --snr 10 --frames 1000 --methods {}", methods.join(",")));
        for (method, expected) in methods.into_iter().zip(expected) {
            assert!(
                (rows.value(method, 10.0) - expected).abs() < 0.3,
                "{doppler} {method}: {}",
                rows.row(method, 10.0)
            );
        }
    }
}

#[test]
fn classical_detectors_match_the_model() {
    let expected = [
        ("ls", 1.0e-1),
        ("lmmse", 4.5e-2),
        ("oamp", 2.7e-2),
        ("pnp-paper-rho", 4.1e-2),
        ("pnp-fixed", 3.2e-2),
        ("matched-filter-bound", 1.6e-2),
    ];
    let rows =
        Rows::of(&format!("detect --snr 8 --frames 1000 --methods {}", expected.map(|(method, _)| method).join(",")));
    for (method, ber) in expected {
        let row = rows.row(method, 8.0);
        assert!(row["ci_low"].as_f64() < Some(ber) && Some(ber) < row["ci_high"].as_f64(), "{row}");
    }
}

#[test]
fn pnp_ce_reaches_its_targets() {
    for (doppler, targets) in [("fractional", [-13.0, -23.0, -31.5, -39.0]), ("integer", [-13.5, -24.0, -33.5, -42.5])]
    {
        let rows = Rows::of(&format!("estimate --doppler {doppler} --snr 0,10,20,30 --methods pnp"));
        for (snr_db, target) in [0.0, 10.0, 20.0, 30.0].into_iter().zip(targets) {
            assert!(rows.value("pnp", snr_db) <= target, "{}", rows.row("pnp", snr_db));
        }
    }
}

#[test]
fn pnp_sd_reaches_its_targets() {
    for doppler in ["integer", "fractional"] {
        let rows = Rows::of(&format!("detect --doppler {doppler} --snr 12 --methods lmmse,oamp,pnp"));
        assert!(rows.value("pnp", 12.0) <= (0.3 * rows.value("lmmse", 12.0)).min(1.05 * rows.value("oamp", 12.0)));
        let rows = Rows::of(&format!("joint --doppler {doppler} --snr 12 --methods pnp,channel-known"));
        assert!(rows.value("pnp", 12.0) <= 1.3 * rows.value("channel-known", 12.0));
    }
}

#[test]
fn the_iterative_baselines_beat_lmmse_and_not_the_bound() {
    for (modulation, snr_db) in [("qpsk", 12.0), ("16qam", 20.0), ("64qam", 26.0)] {
        let rows = Rows::of(&format!(
            "detect --modulation {modulation} --snr {snr_db} --frames 64 --methods lmmse,mrc,pnp,matched-filter-bound"
        ));
        for method in ["mrc", "pnp"] {
            assert!(
                (rows.value("matched-filter-bound", snr_db)..rows.value("lmmse", snr_db))
                    .contains(&rows.value(method, snr_db)),
                "{modulation} {method}"
            );
        }
    }
    let rows = Rows::of("detect --snr 12 --frames 64 --methods lmmse,mpa");
    assert!(rows.value("mpa", 12.0) < rows.value("lmmse", 12.0));
}

#[test]
fn a_larger_pilot_block_with_more_energy_does_better() {
    let [small, large] = ["1x1", "6x5"]
        .map(|pilot| Rows::of(&format!("estimate --pilot {pilot} --snr 10 --frames 200 --methods sbl-half-bins,pnp")));
    assert!(["sbl-half-bins", "pnp"].iter().all(|method| large.value(method, 10.0) < small.value(method, 10.0)));
    Sandbox::new().refuses("otfs sweep estimate --pilot 12x2", "no room for data");
}

#[test]
fn one_command_makes_every_figure_and_threads_change_nothing() {
    let sandbox = Sandbox::new();
    sandbox.run("otfs sweep all --frames 3 --snr 8,12");
    assert_eq!(sandbox.path("sweep-results").read_dir().unwrap().count(), 17 + 2);
    assert!(sandbox.text("sweep-results/joint-integer.svg").contains("sbl+oamp"));
    let [one, three] = [1, 3].map(|threads| {
        sandbox
            .run(&format!("otfs sweep joint --snr 8 --frames 300 --methods sbl+oamp,pnp --json --threads {threads}"))
            .json()
    });
    assert_eq!(one, three);
}
