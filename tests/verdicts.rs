//! What a run tells a script: its exit code and its three reports. And what bad input is told.

use crate::harness::Sandbox;
use crate::job::SMALL;

#[test]
fn each_verdict_has_its_exit_code_and_is_in_every_report() {
    let split = "--set fault.0.kind=partition --set fault.0.groups=0-3/rest";
    let idle = "--set fault.0.kind=delay --set fault.0.by=1ms";
    for (flags, code, verdict, reason) in [
        ("", 0, "pass", "committed height 7"),
        ("--set expect.min_height=8", 1, "fail", "expected height 8"),
        ("--set expect.safety=breaks", 1, "fail", "expects safety to break"),
        (split, 3, "inconclusive", "No correct replica committed"),
        (idle, 3, "inconclusive", "touched nothing"),
        (&format!("{idle} --set expect.min_height=8"), 1, "fail", "expected height 8"),
    ] {
        for verb in ["run", "sim", "up"] {
            let sandbox = Sandbox::new();
            let outcome = sandbox.conductor(&format!("{verb} {SMALL} --epochs 12 --dir r {flags}"));
            outcome.exits(code).says(&verdict.to_uppercase()).says(reason);
            let report = sandbox.report("r");
            assert_eq!(report["verdict"], verdict);
            assert!(report["reasons"].to_string().contains(reason));

            let read = |name| std::fs::read_to_string(sandbox.path("r").join(name)).unwrap();
            let (junit, page) = (read("junit.xml"), read("report.html"));
            assert_eq!(junit.contains("<failure"), verdict == "fail", "{junit}");
            assert_eq!(junit.contains("<error"), code == 3 || flags.contains("1ms"), "{junit}");
            assert!(page.contains(reason) && page.contains(report["replay"].as_str().unwrap()));
            assert!(page.contains("<svg") && !page.contains("<script"));
        }
    }
}

#[test]
fn four_twins_of_ten_fail_the_run_with_a_command_that_replays_it_and_three_do_not() {
    let sandbox = Sandbox::new();
    let twins = "run twins --set expect.safety=holds --set host.crypto=ideal";
    let failed = sandbox.conductor(&format!("{twins} --dir 'four <twins>'")).exits(1);
    let report = sandbox.report("four <twins>");
    let (first, replay) = (&report["safety"]["first"], report["replay"].as_str().unwrap());
    assert_ne!(first["hashes"][0], first["hashes"][1]);
    failed.says(&first["hashes"][1].as_str().unwrap()[..8]).says(replay);
    for name in ["report.html", "junit.xml"] {
        let text = std::fs::read_to_string(sandbox.path("four <twins>").join(name)).unwrap();
        assert!(text.contains("&lt;twins") && !text.contains("<twins"), "{name}");
    }
    sandbox.conductor(replay.strip_prefix("conductor ").unwrap()).exits(1);
    assert_eq!(sandbox.report(".testnet/latest")["safety"], report["safety"]);

    sandbox.conductor(&format!("{twins} --set byzantine.0.who=0-2")).exits(0);
}

#[test]
fn bad_input_is_refused_with_its_place_and_starts_nothing() {
    let sandbox = Sandbox::new();
    sandbox.write("misspelt.toml", "n = 4\n[protocol]\nkapa = 3\n");
    sandbox.write("misplaced.toml", "n = 4\nkappa = 3\n");
    sandbox.write("range.toml", "n = 4\n\n[protocol]\nq = 5\n");
    sandbox.write("syntax.toml", "n = \n");
    sandbox.write("deep.toml", format!("n = {}", "[".repeat(100_000)));
    sandbox.write("huge.toml", vec![b'#'; 5 << 20]);
    sandbox.write("binary.toml", (0..=255).collect::<Vec<u8>>());
    sandbox.write("escape.toml", "\"\\u001b[2J\" = 1\n");
    for (arguments, words) in [
        ("misspelt.toml", &["misspelt.toml:3", "kappa"][..]),
        ("misplaced.toml", &["misplaced.toml:2", "[protocol]"]),
        ("range.toml", &["range.toml:4"]),
        ("syntax.toml", &["syntax.toml:1"]),
        ("deep.toml", &["deep.toml", "nest"]),
        ("huge.toml", &["huge.toml", "4"]),
        ("binary.toml", &["binary.toml"]),
        ("escape.toml", &["escape.toml:1"]),
        ("missing.toml", &["missing.toml", "conductor scenarios"]),
        (".", &["directory"]),
        ("--n 0", &["1 to"]),
        ("--n 100001", &["1 to"]),
        ("--set host.rond=1s", &["round"]),
        ("--set nonsense", &["nonsense"]),
        ("-n 0", &["1 to"]),
        ("--kappa 3", &["--set protocol.kappa="]),
        ("--socket-buffer=1MiB", &["--set host.socket_buffer="]),
        ("--epoch 3", &["--epochs"]),
    ] {
        for verb in ["check", "run", "sim", "up", "up --detach"] {
            let outcome = sandbox.conductor(&format!("{verb} {arguments}")).exits(2);
            assert!(!outcome.stderr.contains('\x1b') && outcome.stderr.len() < 2000, "{outcome:?}");
            words.iter().fold(outcome, |outcome, word| outcome.says(word));
        }
    }
    sandbox.conductor("run --n 10001").exits(2).says("10,000").says("conductor sim");
    assert!(!sandbox.path(".testnet").exists());
}

#[test]
fn a_slip_on_the_command_line_gets_a_tip_that_helps() {
    let sandbox = Sandbox::new();
    for (slip, tip) in [
        ("start", "'up'"),
        ("stop", "'down'"),
        ("fault drop --rate 0.2", "'rate=VALUE'"),
        ("calc --target 1e-9", "30 means 2^-30"),
    ] {
        sandbox.conductor(slip).exits(2).says(tip);
    }
}

#[test]
fn a_scenario_gives_the_same_run_however_an_editor_saved_it() {
    let text = "# Café\nn = 4\nseed = 9\nepochs = 8\n[host]\ncrypto = \"ideal\"\n";
    let windows = text.replace('\n', "\r\n");
    let marked = format!("\u{feff}{windows}");
    let encodings: [Vec<u8>; 6] = [
        text.into(),
        windows.clone().into(),
        marked.clone().into(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        windows.chars().map(|letter| letter as u8).collect(),
    ];
    let sandbox = Sandbox::new();
    let reports = encodings.map(|bytes| {
        sandbox.write("saved.toml", bytes);
        sandbox.conductor("run saved.toml").exits(0);
        sandbox.report(".testnet/latest")
    });
    assert!(reports.iter().all(|run| run["seed"] == 9 && run["digest"] == reports[0]["digest"]));
}

#[test]
fn what_check_and_scenarios_print_is_a_scenario() {
    let sandbox = Sandbox::new();
    sandbox.conductor("scenarios").exits(0).says("split-brain").says("twins");
    sandbox.conductor("scenarios nonesuch").exits(2).says("nonesuch");
    sandbox.write("copy.toml", sandbox.conductor("scenarios twins").exits(0).stdout);
    let resolved = sandbox.conductor("check copy.toml").exits(0).says("warning: ").stdout;
    assert_eq!(resolved, sandbox.conductor("check twins").stdout);
    sandbox.write("resolved.toml", &resolved);
    assert_eq!(resolved, sandbox.conductor("check resolved.toml").stdout);
}
