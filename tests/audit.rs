//! `audit` on run folders, sound and damaged.

use crate::harness::Sandbox;
use qscale_protocol::{Message, Payload};
use std::fs;
use std::path::{Path, PathBuf};

/// Doing it twice undoes it.
pub fn flip_a_bit(file: &Path, draw: usize) {
    let mut bytes = fs::read(file).unwrap();
    let place = draw % bytes.len();
    bytes[place] ^= 1 << (draw % 8);
    fs::write(file, bytes).unwrap();
}

fn files_under(dir: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().path());
    let mut files: Vec<_> = paths
        .flat_map(|path| if path.is_dir() { files_under(&path) } else { vec![path] })
        .collect();
    files.sort();
    files
}

fn run(arguments: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.conductor(&format!("run --dir run --set protocol.kappa=2 {arguments}")).exits(0);
    sandbox
}

#[test]
fn one_flipped_bit_in_any_file_is_found_and_named() {
    for share in [true, false] {
        let sandbox = run(&format!("--n 2 --epochs 5 --set host.share={share}"));
        let height = &sandbox.report("run")["chain"]["committed_max"];
        let passes =
            || sandbox.conductor("audit --dir run").exits(0).says(&format!("height {height}"));
        passes();
        let files = files_under(&sandbox.path("run/chain"));
        assert!(files.len() >= 7, "{files:?}");
        for (number, file) in files.iter().enumerate() {
            flip_a_bit(file, 7919 * number);
            let name = file.strip_prefix(sandbox.path("")).unwrap().display();
            let audit = sandbox.conductor("audit --dir run").exits(1).says("damaged files: 1,");
            audit.says(&format!("damage: {name}, at height "));
            flip_a_bit(file, 7919 * number);
        }
        passes();
    }
}

#[test]
fn a_torn_tail_is_a_note_but_a_forged_stray_or_missing_file_is_damage() {
    let sandbox = run("--n 4 --epochs 5");
    let audit = || sandbox.conductor("audit --dir run");
    let log = fs::read(sandbox.path("run/chain/1/log")).unwrap();
    sandbox.write("run/chain/1/log", &log[..log.len() - 3]);
    audit().exits(0).says("note: run/chain/1/log ends in a torn write");
    assert_eq!(fs::read(sandbox.path("run/chain/1/log")).unwrap().len(), log.len() - 3);

    let objects = files_under(&sandbox.path("run/chain/objects"));
    let payloads = objects.iter().map(|file| Payload::decode(&fs::read(file).unwrap()));
    let real = payloads.filter_map(|payload| payload.proposal()?.certificate.clone()).next();
    let mut certificate = std::sync::Arc::unwrap_or_clone(real.unwrap());
    certificate.coins.swap(0, 1);
    let forged = Payload::new(Message::Certificate(certificate.into()));
    let name = format!("run/chain/objects/{}", forged.id());
    sandbox.write(&name, forged.encode());
    audit().exits(1).says(&name).says("bad_coin");
    flip_a_bit(&sandbox.path(&name), 9);
    audit().exits(1).says(&format!("{name}: its content does not have the hash"));

    sandbox.write("run/chain/0/extra", "");
    fs::remove_dir_all(sandbox.path("run/chain/2")).unwrap();
    fs::copy(sandbox.path("run/chain/0/log"), sandbox.path("run/chain/3/log")).unwrap();
    let found = audit().exits(1).says("0/extra: no replica stores").says("2/log: it is missing");
    found.says("3/log, at height 1: the log belongs to another replica").says("damaged files: 4,");

    fs::remove_dir_all(sandbox.path("run/chain")).unwrap();
    audit().exits(2).says("no chain data");
}

#[test]
fn conflicting_ledgers_are_named_with_their_height() {
    let sandbox = Sandbox::new();
    let scenario = r#"
        n = 4
        epochs = 12
        protocol = { q = 2, p_vote = 1, kappa = 2, leaders = "round-robin", tenure = 3 }
        fault = [{ kind = "partition", groups = ["0-1", "rest"] }]
        expect.safety = "breaks"
    "#;
    sandbox.write("fork.toml", scenario);
    sandbox.conductor("run fork.toml --dir run").exits(0);
    let audit = sandbox.conductor("audit --dir run").exits(1).says("damaged files: 0,");
    audit.says("conflict: run/chain/2/log, at height 1: it commits").says("run/chain/0/log");
}

#[test]
fn a_testnet_with_twins_and_a_wiped_disk_passes_while_it_runs_and_after() {
    let sandbox = Sandbox::new();
    sandbox.write("twins.toml", "n = 7\nbyzantine = [{ who = \"0\", does = \"twin\" }]");
    sandbox.up("twins.toml --set protocol.kappa=2 --set host.share=false");
    sandbox.conductor("wait --height 1").exits(0);
    sandbox.conductor("fault crash who=3 wipe=true").exits(0);
    let passes = || {
        let audit = sandbox.conductor("audit").exits(0).says("replica 3 was wiped");
        audit.says("logs replayed: 7,").says("ledgers compared: 5");
    };
    passes();
    sandbox.conductor("down");
    passes();
}
