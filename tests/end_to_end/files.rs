//! Files, pipes and datagrams from one end to the other.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::UdpSocket;

use crate::support::*;

#[test]
fn a_megabyte_crosses_a_fast_channel() {
    let sandbox = Sandbox::new();
    sandbox.write("in", random_bytes(1, 1_000_000));
    sandbox
        .run("otfs loopback --input in --output out --channel eva --doppler-hz 1125 --snr-db 20 --ppm 10")
        .says("SHA-256 verified");
    assert!(sandbox.read("in") == sandbox.read("out"));
}

#[test]
fn files_at_the_edges_arrive_in_every_raw_format() {
    let sandbox = Sandbox::new();
    let files = [vec![], vec![7], random_bytes(1, 400), random_bytes(2, 401), vec![0; 20_000]];
    for (file, air) in files.iter().zip(["a.cf32", "a.cs16", "a.CS8", "a.cu8", "a.sigmf-meta"]) {
        sandbox.write("in", file);
        sandbox.run(&format!("otfs tx --input in --iq {air}"));
        let result = sandbox.run(&format!("otfs rx --iq {air} --output out --json")).json();
        assert_eq!((&sandbox.read("out"), &result["payload_bytes"]), (file, &file.len().into()));
    }
}

#[test]
fn good_bytes_stand_at_their_offsets_and_the_missing_are_named() {
    let (sandbox, mut file) = (Sandbox::new(), random_bytes(1, 4000));
    sandbox.write("in", &file);
    sandbox.run("otfs tx --input in --iq air.cf32");
    let mut air = sandbox.read("air.cf32");
    air[3 * FRAME_BYTES + 4000..5 * FRAME_BYTES].fill(0);
    sandbox.write("air.cf32", air);
    let result = sandbox.expect(1, "otfs rx --iq air.cf32 --output out --json").says("missing bytes 1200-1999").json();
    file[1200..2000].fill(0);
    assert_eq!((sandbox.read("out"), &result["frames_ok"]), (file, &12.into()));
}

#[test]
fn repair_brings_back_the_first_frames() {
    let sandbox = Sandbox::new();
    sandbox.write("in", random_bytes(1, 200_001));
    sandbox
        .run(&format!(
            "otfs tx --input in --redundancy 0.2 --iq - | tail -c +{} | otfs rx --iq - --output out",
            60 * FRAME_BYTES + 1
        ))
        .says("by repair");
    assert!(sandbox.read("in") == sandbox.read("out"));
}

#[test]
fn a_restarted_transmitter_is_followed_and_transfers_never_mix() {
    let (sandbox, [a, b]) = (Sandbox::new(), [1, 2].map(|seed| random_bytes(seed, 8000)));
    sandbox.write("a", &a);
    sandbox.write("b", &b);
    sandbox.run(&format!(
        "otfs tx --input a --iq a.cf32 && otfs tx --input b --iq b.cf32 && head -c {} a.cf32 > cut.cf32",
        10 * FRAME_BYTES + 8000
    ));
    sandbox.expect(1, "cat cut.cf32 b.cf32 | otfs rx --iq - --output x.bin").says("x-2.bin is incomplete");
    assert_eq!((&sandbox.read("x.bin"), &sandbox.read("x-2.bin")[..]), (&b, &a[..4000]));
    sandbox.run("cat cut.cf32 a.cf32 a.cf32 b.cf32 | otfs rx --iq - --output y");
    assert_eq!((sandbox.read("y"), sandbox.read("y-2")), (a.clone(), b));
    assert_eq!(sandbox.expect(1, "cat cut.cf32 b.cf32 | otfs rx --iq - --output -").0.stdout, &a[..4000]);
}

#[test]
fn sending_a_file_again_fills_its_holes() {
    let sandbox = Sandbox::new();
    sandbox.write("in", random_bytes(1, 8000));
    sandbox.run(&format!(
        "otfs tx --input in --iq a.cf32; (tail -c +{} a.cf32; head -c {} a.cf32) | otfs rx --iq - --output out",
        5 * FRAME_BYTES + 1,
        7 * FRAME_BYTES
    ));
    assert!(sandbox.read("in") == sandbox.read("out"));
}

#[test]
fn the_tail_of_an_earlier_transfer_touches_nothing() {
    let sandbox = Sandbox::new();
    sandbox.write("in", random_bytes(1, 8000));
    sandbox.run(&format!(
        "otfs tx --input in --redundancy 0.2 --iq a.cf32; tail -c {} a.cf32 > tail.cf32; echo old > out",
        6 * FRAME_BYTES
    ));
    sandbox.expect(1, "otfs rx --iq tail.cf32 --output out");
    assert_eq!(sandbox.text("out"), "old\n");
    assert_eq!(
        sandbox
            .run("otfs tx --input out --iq b.cf32 >&2; cat tail.cf32 b.cf32 | otfs rx --iq - --output /dev/stdout")
            .0
            .stdout,
        b"old\n"
    );
}

#[test]
fn files_with_one_crc_are_two_transfers() {
    let sandbox = Sandbox::new();
    for (name, seed) in [("a", 1), ("b", 2)] {
        let bytes = random_bytes(seed, 500);
        sandbox.write(
            name,
            [&bytes[..], &crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC).checksum(&bytes).to_le_bytes()].concat(),
        );
    }
    sandbox.run(
        "(otfs tx --input a --iq -; otfs tx --input b --iq -) | otfs rx --iq - --output out; cmp a out && cmp b out-2",
    );
}

#[test]
fn a_run_under_nohup_outlives_a_hang_up() {
    let sandbox = Sandbox::new();
    let mut run = sandbox.start("exec nohup otfs loopback --frames 300 --real-time --log log --json");
    wait_until(|| sandbox.size("log/frames.jsonl") > 0);
    run.signal("HUP");
    assert_eq!(run.finish(0).json()["frames_sent"], 300);
}

#[test]
fn the_air_cannot_write_past_the_limit() {
    let sandbox = Sandbox::new();
    sandbox.write("in", random_bytes(1, 8000));
    sandbox.expect(1, "otfs loopback --input in --output out --max-bytes 2kB").says("--max-bytes");
    assert_eq!(sandbox.size("out"), 2000);
}

#[test]
fn a_line_on_standard_input_comes_out_before_the_input_ends() {
    let sandbox = Sandbox::new();
    let mut pipeline =
        sandbox.start("otfs tx --input - --iq - | otfs channel --iq - --output - | otfs rx --iq - --output -");
    for line in [b"one\n", b"two\n"] {
        let mut heard = [0; 4];
        pipeline.child().stdin.as_mut().unwrap().write_all(line).unwrap();
        pipeline.child().stdout.as_mut().unwrap().read_exact(&mut heard).unwrap();
        assert_eq!(&heard, line);
    }
    pipeline.finish(0).says("8 bytes, complete");
}

#[test]
fn lone_datagrams_arrive_with_their_boundaries() {
    let (sandbox, socket) = (Sandbox::new(), UdpSocket::bind("127.0.0.1:0").unwrap());
    socket.set_read_timeout(Some(std::time::Duration::from_secs(60))).unwrap();
    sandbox.run("mkfifo air");
    let receiver = sandbox.start(&format!("exec otfs rx --iq air --udp {}", socket.local_addr().unwrap().port()));
    let mut transmitter = sandbox.start("exec otfs tx --udp 0 --iq air -q");
    let announcement = BufReader::new(transmitter.child().stderr.as_mut().unwrap()).lines().next().unwrap().unwrap();
    for length in [1, 0, 400, 1500, 30_000] {
        let (datagram, mut heard) = (random_bytes(1, length), vec![0; 65_536]);
        socket.send_to(&datagram, announcement.rsplit(' ').next().unwrap()).unwrap();
        let count = socket.recv(&mut heard).unwrap();
        assert!(heard[..count] == datagram);
    }
    transmitter.signal("INT");
    transmitter.finish(0);
    receiver.finish(0);
}

#[test]
fn a_signal_drains_the_graph_and_closes_the_output() {
    let sandbox = Sandbox::new();
    let mut transmitter = sandbox.start("exec otfs tx --frames 100000000 --iq air.cs8 --json");
    wait_until(|| sandbox.size("air.cs8") > 0);
    transmitter.signal("TERM");
    let sent = transmitter.finish(0).json();
    assert_eq!(sandbox.run("otfs rx --iq air.cs8 --json").json()["frames_ok"], sent["frames_sent"]);
}

#[test]
fn a_second_signal_quits_a_graph_that_cannot_drain() {
    let sandbox = Sandbox::new();
    let mut transmitter = sandbox.start("exec otfs tx --frames 100000000 --iq - -q");
    transmitter.child().stdout.as_mut().unwrap().read_exact(&mut [0; 8]).unwrap();
    wait_until(|| {
        transmitter.signal("INT");
        transmitter.child().try_wait().unwrap().is_some()
    });
    transmitter.finish(1).says("a second Ctrl-C");
}

#[test]
fn a_wrong_call_names_its_cause_and_loses_nothing() {
    let sandbox = Sandbox::new();
    sandbox.write("precious.cf32", [1; 80]);
    sandbox.run("ln -s precious.cf32 link.cf32");
    for (line, cause) in [
        ("tx --input missing --iq precious.cf32", "cannot read missing"),
        ("tx --input . --iq precious.cf32", "it is a directory"),
        ("tx --iq precious.cf32", "--input FILE"),
        ("tx --frames 1 --iq precious.cf32 --sample-rate 2e6", "needs 2.5 MHz"),
        ("tx --frames 1 --iq precious.cf32 --mcs 8psk", "qpsk-1/3"),
        ("tx --frames 1 --iq - --json", "standard output"),
        ("tx --frames 1 --iq x.bin", "--format"),
        ("tx --frames 1 --iq no/such/x.cf32", "cannot write"),
        ("channel --iq precious.cf32 --output link.cf32", "both an input and an output"),
        ("rx --iq link.cf32 --output precious.cf32", "both an input and an output"),
        ("loopback --input - --output link.cf32 < precious.cf32", "both an input and an output"),
        ("show paper > p.toml; otfs rx --iq link.cf32 --profile p.toml --output p.toml", "both an input and an output"),
        ("rx --iq precious.cf32 --log x --output x", "two outputs"),
        ("rx --iq precious.cf32 --sample-rate 0", "sample rate"),
        ("rx --iq precious.cf32 --duration -1", "duration"),
        ("rx --iq precious.cf32 --threads 0", "threads"),
        ("rx --iq precious.cf32 --log precious.cf32/log", "a file is in the way"),
        ("loopback --snr-db nan", "snr_db"),
        ("loopback --doppler-hz 1e9", "doppler_hz"),
        ("loopback --input precious.cf32 --redundancy 7", "redundancy"),
        ("sweep detect --methods zf", "matched-filter-bound"),
        ("sweep detect --frames 0", "--frames"),
        ("run nothing", "fractional-doppler"),
        ("report .", "not a log"),
    ] {
        sandbox.refuses(&format!("otfs {line}"), cause);
    }
    sandbox.expect(1, "otfs rx --iq /dev/null --output precious.cf32").says("no file was received");
    assert_eq!(sandbox.run("otfs rx --iq precious.cf32 --json").json()["frames_ok"], 0);
    assert_eq!(sandbox.read("precious.cf32"), [1; 80]);
}

#[cfg(not(feature = "soapy"))]
#[test]
fn a_build_without_radios_says_how_to_get_them() {
    for line in ["devices", "rx --radio hackrf --frequency 1e9", "run radio-tx"] {
        Sandbox::new().refuses(&format!("otfs {line}"), "--features soapy");
    }
}
