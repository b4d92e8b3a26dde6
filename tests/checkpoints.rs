//! Runs that are long enough to have checkpoints: of the replicas, and of the conductor's checks.

use crate::audit::flip_a_bit;
use crate::harness::Sandbox;
use crate::runs::assert_same_run;
use std::fs;
use std::path::{Path, PathBuf};

const FAULTS: &str = r#"
    n = 7
    epochs = 270
    host = { crypto = "ideal", round = "10ms" }
    protocol.kappa = 2
    load = { per_epoch = 3, size = 32 }
    byzantine = [{ who = "0", does = "twin" }]
    fault = [
        { kind = "crash", who = "0-3", from = 215, until = 217 },
        { kind = "partition", groups = ["1-2", "rest"], from = 220, until = 226 },
        { kind = "crash", who = "2", wipe = true, from = 230, until = 231 },
        { kind = "power-cut", who = "2", from = 250, until = 251 },
        { kind = "crash", who = "1-6", from = 255, until = 256 },
    ]
"#;
const LONG: &str = "run --dir run --n 2 --epochs 210 --set host.crypto=ideal --set host.round=1ms \
                    --set load.per_epoch=3";

fn first_in(dir: &Path) -> PathBuf {
    fs::read_dir(dir).unwrap().next().unwrap().unwrap().path()
}

#[test]
fn restarts_from_checkpoints_give_the_run_of_the_simulator_which_has_none() {
    for (seed, share) in [(1, true), (2, false)] {
        let sandbox = Sandbox::new();
        sandbox.write("faults.toml", FAULTS);
        let flags = format!("faults.toml --seed {seed} --set host.share={share} --json");
        let [real, simulated] =
            ["run", "sim"].map(|verb| sandbox.json(&format!("{verb} {flags} --dir {verb}")));
        assert_same_run(&real, &simulated, &flags);
        assert_eq!(real["load"]["committed"], simulated["load"]["committed"]);
        // The second copy of the twin has one of its own.
        assert!(sandbox.path("run/chain/7/checkpoint").exists());
        sandbox.conductor("audit --dir run").exits(0);
    }
}

#[test]
fn a_resume_counts_the_same_with_its_checkpoints_spoilt_or_gone() {
    let mut reports = Vec::new();
    for case in 0..3 {
        let sandbox = Sandbox::new();
        sandbox.conductor(LONG).exits(0);
        let path = |name: &str| sandbox.path("run").join(name);
        let derived = [first_in(&path("chain/index")), first_in(&path("observer/committed"))];
        let checkpoints =
            ["chain/0", "chain/1", "observer"].map(|dir| path(dir).join("checkpoint"));
        match case {
            // Only a resume that read the whole log would see this.
            0 => flip_a_bit(&path("chain/0/log"), 500),
            1 => derived.iter().for_each(|file| flip_a_bit(file, 1001)),
            _ => checkpoints.iter().for_each(|file| fs::remove_file(file).unwrap()),
        }
        sandbox.conductor("up --resume --dir run --epochs +10").exits(0).says("PASS");
        sandbox.conductor("audit --dir run").exits(if case == 0 { 1 } else { 0 });
        reports.push(sandbox.report("run"));
        reports[case]["load"]["per_second"].take();
        assert_same_run(&reports[0], &reports[case], "a resume");
        assert_eq!(reports[0]["load"], reports[case]["load"]);
    }
    assert!(reports[0]["load"]["committed"].as_u64() > Some(3 * 210));
}

#[test]
fn audit_names_a_checkpoint_or_table_that_is_damaged_foreign_stale_or_wrong() {
    let sandbox = Sandbox::new();
    sandbox.conductor(LONG).exits(0);
    let audit = || sandbox.conductor("audit --dir run");
    let checkpoint = sandbox.path("run/chain/0/checkpoint");
    let tables = ["run/chain/index", "run/chain/1/duties"].map(|dir| first_in(&sandbox.path(dir)));
    for (file, draw) in tables.iter().chain([&checkpoint]).flat_map(|it| [(it, 9), (it, 30_011)]) {
        flip_a_bit(file, draw);
        let name = file.strip_prefix(sandbox.path("")).unwrap().display();
        audit().exits(1).says("damaged files: 1,").says(&format!("damage: {name}: "));
        flip_a_bit(file, draw);
    }

    // After 12 bytes of framing, the owner and the mark comes the round. The checksum is made right.
    let mut bytes = fs::read(&checkpoint).unwrap();
    bytes.truncate(bytes.len() - 4);
    bytes[12 + 36 + 40] ^= 1;
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    fs::write(&checkpoint, bytes).unwrap();
    audit().exits(1).says("0/checkpoint: it disagrees with the log");

    fs::copy(sandbox.path("run/chain/1/checkpoint"), &checkpoint).unwrap();
    audit().exits(1).says("0/checkpoint: it belongs to another replica");
    fs::remove_file(&checkpoint).unwrap();
    let log = fs::read(sandbox.path("run/chain/1/log")).unwrap();
    sandbox.write("run/chain/1/log", &log[..log.len() / 2]);
    audit().exits(0).says("1/checkpoint will not be used");

    // The repair of a damaged log is to delete it, whatever lies beside it.
    fs::remove_file(sandbox.path("run/chain/1/log")).unwrap();
    sandbox.conductor("up --resume --dir run --epochs +20").says("the log of replica 1 is missing");
    audit().exits(0);
}
