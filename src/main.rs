use otfs_modem::*;
fn main() {
    let a: Vec<String> = std::env::args().collect();
    let p = Profile::named(&a[1]).unwrap();
    let mcs: Mcs = a[2].parse().unwrap();
    let n: usize = a[3].parse().unwrap();
    let s: ChannelSettings = toml::from_str(&a[4..].join("\n")).unwrap();
    let mut tx = Transmitter::new(&p);
    let mut ch = Channel::new(&p, p.sample_rate_hz(), &s).unwrap();
    let mut rx = Receiver::new(&p, Tuning::native(&p), &Default::default()).unwrap();
    let (mut x, mut y) = (vec![], vec![]);
    let mut fr = vec![];
    let mut t = std::time::Duration::ZERO;
    let t0 = std::time::Instant::now();
    for _ in 0..n {
        x.clear();
        y.clear();
        tx.send_test_frame(mcs, &mut x);
        ch.process(&x, &mut y);
        let s = cpu_time::ThreadTime::now();
        rx.receive(&y, |f| fr.push(f.clone()));
        t += s.elapsed();
    }
    x.clear();
    y.clear();
    tx.flush(&mut x);
    ch.process(&x, &mut y);
    ch.finish(&mut y);
    rx.receive(&y, |f| fr.push(f.clone()));
    rx.finish(|f| fr.push(f.clone()));
    let c = |o| fr.iter().filter(|f| f.outcome == o).count();
    if std::env::var("V").is_ok() {
        for f in &fr {
            let q = &f.quality;
            println!(
                "{:?} {:?} at {} snr {:.1} evm {:?} cfo {:.0} ppm {:.1} ds {:.2} dop {:.0} it {} {} {}",
                f.outcome,
                f.sequence,
                f.sample_index,
                q.snr_db,
                q.evm_db,
                q.carrier_offset_hz,
                q.clock_offset_ppm,
                q.delay_spread_us,
                q.doppler_spread_hz,
                q.estimator_iterations,
                q.detector_iterations,
                q.ldpc_iterations
            );
        }
    }
    println!(
        "{:?}: lost {} hdr {} crc {} rx {:.0}us/frame total {:?}",
        &a[1..],
        n - c(Outcome::Ok),
        c(Outcome::HeaderFailed),
        c(Outcome::CrcFailed),
        t.as_secs_f64() * 1e6 / n as f64,
        t0.elapsed()
    );
}
