//! A user's application, behaviour and fault: in a test's own testnet, and in the user's conductor.

#[path = "../examples/bank/abstain.rs"]
mod abstain;
#[path = "../examples/tests/bank.rs"]
mod bank;
#[path = "../examples/bank/mtu.rs"]
mod mtu;

use crate::harness::{CONDUCTOR, Outcome, Sandbox};
use bank::application::Bank;
use qscale_conductor::hunt::{Adversary, Hunt, Shard};
use qscale_conductor::protocol::{Application, Block, Draws, Hash, NodeId, StateMachine};
use qscale_conductor::report::{Check, RunReport, Verdict};
use qscale_conductor::scenario::{Defaults, Overrides, Script};
use qscale_conductor::{Builder, Conductor, Error, Testnet, read_genesis};
use std::process::{Command, Stdio};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};

/// The program of `examples/bank`. Cargo builds no example for a single test target, so ask it to.
static BANK: LazyLock<String> = LazyLock::new(|| {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["build", "--workspace", "--example", "bank", "--message-format", "json"]);
    cargo.args((!cfg!(debug_assertions)).then_some("--release"));
    // What cargo sets for a test would make it run build scripts again.
    for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("CARGO_PKG_")) {
        cargo.env_remove(name);
    }
    let built = Outcome::of(cargo.current_dir(env!("CARGO_MANIFEST_DIR"))).exits(0).stdout;
    let messages = built.lines().filter_map(|line| serde_json::from_str(line).ok());
    let path = |message: serde_json::Value| Some(message["executable"].as_str()?.to_owned());
    messages.filter_map(path).next_back().unwrap()
});

fn bank(sandbox: &Sandbox, arguments: &str) -> Outcome {
    let mut command = Command::new(&*BANK);
    command.args(shlex::split(arguments).unwrap());
    Outcome::of(command.current_dir(sandbox.path("")).stdin(Stdio::null()))
}

#[derive(Clone, Copy)]
enum Flaw {
    /// Replica 2 moves a coin at height 5.
    Skims,
    /// A copy that is made after the first four moves a coin, as if it had read a stale cache.
    ForgetsOnRestart(&'static AtomicU32),
    PanicsInApply,
    PanicsInValid,
    PanicsInLoad,
    MakesNoLoad,
}

#[derive(Clone)]
struct Flawed {
    bank: Bank,
    flaw: Flaw,
    skims: bool,
}

fn flawed(flaw: Flaw) -> Flawed {
    Flawed { bank: Bank::default(), flaw, skims: false }
}

impl Application for Flawed {
    fn valid(&self, transaction: &[u8]) -> bool {
        assert!(!matches!(self.flaw, Flaw::PanicsInValid), "cannot\njudge");
        self.bank.valid(transaction)
    }
}

impl StateMachine for Flawed {
    fn start(&mut self, node: NodeId) {
        self.skims = match self.flaw {
            Flaw::Skims => node == NodeId(2),
            Flaw::ForgetsOnRestart(copies) => copies.fetch_add(1, Relaxed) >= 4,
            _ => false,
        };
    }

    fn apply(&mut self, block: &Block) {
        if block.height.0 == 5 {
            assert!(!matches!(self.flaw, Flaw::PanicsInApply), "the books do not balance");
            self.bank.balances.sort_unstable();
            self.bank.balances[7] -= i64::from(self.skims);
            self.bank.balances[0] += i64::from(self.skims);
        }
        self.bank.apply(block);
    }

    fn state_hash(&self) -> Hash {
        self.bank.state_hash()
    }

    fn transaction(&self, nonce: u64, draws: &mut Draws) -> Option<Vec<u8>> {
        assert!(!matches!(self.flaw, Flaw::PanicsInLoad), "no ideas");
        self.bank.transaction(nonce, draws).filter(|_| !matches!(self.flaw, Flaw::MakesNoLoad))
    }

    fn name(&self) -> &'static str {
        "Bank"
    }
}

fn small(conductor: Conductor) -> Builder {
    conductor.testnet().n(4).epochs(25).set("host.crypto=ideal").set("load.per_epoch=3")
}

fn extended() -> Conductor {
    let conductor = Conductor::new().application(Bank::default());
    conductor.behaviour("abstain", abstain::Abstain::new).fault::<mtu::Mtu>()
}

#[track_caller]
fn assert_check(report: &RunReport, name: &str, expected: Verdict, texts: &[&str]) {
    let Check { outcome, detail, .. } = report.checks.iter().find(|it| it.name == name).unwrap();
    assert_eq!((*outcome, report.verdict), (expected, expected), "{}", report.summary());
    assert!(texts.iter().all(|text| detail.contains(text)), "{detail}");
}

#[test]
fn each_flaw_of_an_application_is_named() -> Result<(), Error> {
    use Verdict::{Fail, Inconclusive};
    let cases: [(_, _, _, &[&str]); 5] = [
        (Flaw::Skims, "application", Fail, &["height 5: replica 2 has", "replicas 0-1,3 have"]),
        (Flaw::PanicsInApply, "replicas", Fail, &["at height 5: the books do not balance"]),
        (Flaw::PanicsInValid, "replicas", Fail, &["judging a transaction: cannot judge"]),
        (Flaw::PanicsInLoad, "application", Fail, &["making a transaction: no ideas"]),
        (Flaw::MakesNoLoad, "application", Inconclusive, &["The whole load was refused"]),
    ];
    for (flaw, check, verdict, texts) in cases {
        let conductor = Conductor::new().application(flawed(flaw));
        let outcome = small(conductor.clone()).simulated()?.finish()?;
        assert_check(&outcome, check, verdict, texts);
        let replay = conductor.testnet().scenario(outcome.dir().join("scenario.toml"));
        assert_check(&*replay.simulated()?.finish()?, check, verdict, texts);
    }
    Ok(())
}

#[test]
fn a_restarted_replica_is_compared_and_a_byzantine_one_is_not() -> Result<(), Error> {
    static COPIES: AtomicU32 = AtomicU32::new(0);
    let forgetful = flawed(Flaw::ForgetsOnRestart(&COPIES));
    let mut net = small(Conductor::new().application(forgetful)).simulated()?;
    net.wait_commits(6)?;
    net.fault("crash who=1 for=1")?;
    net.run_epochs(2)?;
    assert!(net.status().why.contains("states differ"), "{}", net.status().why);
    assert_check(&*net.finish()?, "application", Verdict::Fail, &["replica 1 has"]);

    let mut net = small(extended().application(flawed(Flaw::Skims))).simulated()?;
    net.fault("byzantine who=2 does=abstain")?;
    net.finish()?.assert_pass();
    Ok(())
}

#[test]
fn extensions_give_one_run_in_the_simulator_and_on_processes() -> Result<(), Error> {
    let drive = |mut net: Testnet| {
        net.fault("byzantine who=6 does=abstain")?;
        net.fault("mtu who=0 bytes=100 name=narrow")?;
        net.wait_commits(2)?;
        net.heal_named("narrow")?;
        net.fault("crash who=1 for=2")?;
        net.fault("crash who=2 for=2 wipe=true")?;
        net.finish()
    };
    let builder = small(extended()).n(7).epochs(40);
    let real = drive(builder.clone().processes(&*BANK)?)?;
    assert_check(&real, "application", Verdict::Pass, &["agreed on the state of Bank"]);
    let simulated = drive(builder.clone().simulated()?)?;
    assert_eq!((&real.digest, &real.checks), (&simulated.digest, &simulated.checks));
    assert!(real.load.committed > 50 && real.load.refused == 0, "{:?}", real.load);

    assert_eq!(read_genesis(real.dir().join("genesis.json"))?.params.n, 7);
    assert!(extended().audit(real.dir())?.is_sound());
    let audit = extended().application(flawed(Flaw::Skims)).audit(real.dir())?;
    assert!(audit.conflicts.shown[0].contains("2/log, at height 5: its application"), "{audit:?}");
    let audit = extended().application(flawed(Flaw::PanicsInApply)).audit(real.dir())?;
    assert!(audit.conflicts.shown[0].contains("do not balance"), "{audit:?}");

    // A program with other extensions is refused, and not believed.
    let Some(Error::Invalid(why)) = builder.processes(CONDUCTOR).err() else { panic!() };
    assert!(why.contains("the application Bank and the behaviour abstain"), "{why}");
    assert!(small(Conductor::new()).processes(&*BANK).is_err());
    Ok(())
}

#[test]
fn a_hunt_plays_extensions_and_shifts_nothing_else() {
    let hunt = |conductor: Conductor| {
        let text = b"n = 4\nepochs = 30\nhost.crypto = 'ideal'";
        let base = conductor.catalog().parse("", text, &Overrides::default(), Defaults::default());
        Hunt::of(base.unwrap(), Adversary::Schedules, None, 3).unwrap()
    };
    let faults = |script: Script| format!("{:?} {:?}", script.faults, script.byzantine);
    let (plain, own) = (hunt(Conductor::new()), hunt(extended()));
    let played = (1..=60).map(|seed| (faults(own.script_for(seed)), seed));
    let (new, same): (Vec<_>, Vec<_>) =
        played.partition(|(text, _)| text.contains("abstain") || text.contains("mtu"));
    assert!(["abstain", "mtu"].iter().all(|name| new.iter().any(|(text, _)| text.contains(name))));
    assert!(same.len() > 10);
    same.iter().for_each(|(text, seed)| assert_eq!(*text, faults(plain.script_for(*seed))));

    let skimming = hunt(Conductor::new().application(flawed(Flaw::Skims)));
    let (_, first) = skimming.play(Shard::WHOLE, &AtomicBool::new(false), |_| {});
    let first = first.unwrap();
    assert_eq!(first.check, "application");
    assert!(first.to_toml().contains("application = \"Bank\""));
}

#[test]
fn every_command_of_a_users_conductor_knows_its_extensions() {
    let (sandbox, program) = (Sandbox::new(), &*BANK);
    let quick = "--set host.crypto=ideal --set host.round=10ms --set load.per_epoch=2";
    bank(&sandbox, "up --help").exits(0).says(&format!("{program} up --n 500"));
    bank(&sandbox, &format!("up --detach --n 4 --dir net {quick}"))
        .exits(0)
        .says(&format!("`{program} down --dir net`"));
    bank(&sandbox, "fault --dir net byzantine who=3 does=abstain").exits(0);
    bank(&sandbox, "fault --dir net mtu who=0 bytes=100 for=2").exits(0);
    bank(&sandbox, "submit --dir net nonsense").says("the application refused");
    bank(&sandbox, "submit --dir net '0 1 5 x' --wait").exits(0);
    bank(&sandbox, "down --dir net").exits(0);
    let more = sandbox.report("net")["epochs"].as_u64().unwrap() + 12;
    bank(&sandbox, &format!("up --resume --dir net --epochs {more}"))
        .exits(0)
        .says("agreed on the state of Bank")
        .says(&format!("{program} run net/scenario.toml"));
    bank(&sandbox, "logs 0 --dir net").exits(0).says("applied h1, state");
    bank(&sandbox, "audit --dir net").exits(0).says("applied to Bank");
    bank(&sandbox, "check net/scenario.toml").exits(0).says("does = \"abstain\"");
    bank(&sandbox, "sim net/scenario.toml").exits(0);
    bank(&sandbox, "hunt --n 4 --epochs 20 --seeds 5").exits(0);
    for command in ["sim net/scenario.toml", "audit --dir net", "up --resume --dir net"] {
        sandbox.conductor(command).exits(2).says("is for the application");
    }

    // The reverse: a run without the application stays one.
    sandbox.conductor(&format!("run --n 4 --epochs 8 --dir plain {quick}")).exits(0);
    bank(&sandbox, "audit --dir plain").exits(0);
    bank(&sandbox, "up --resume --dir plain").exits(2).says("had no application");
}

#[test]
fn a_standalone_replica_lets_the_application_judge_and_apply_a_clients_transaction() {
    let (sandbox, mut command) = (crate::standalone::init(1), Command::new(&*BANK));
    command.args(["replica", "--api", "0", "--config"]).arg(sandbox.path("net/replica-0.toml"));
    let mut replica = crate::standalone::Replica::of(&mut command, sandbox.path("0.out"));
    let api = replica.api();
    api.send("POST /tx", b"no transfer").refuses(400, "application");
    let height = api.send("POST /tx?wait=100s", b"0 1 30 0").json(200)["height"].as_u64().unwrap();
    replica.commits_past(height);
    let mut expected = Bank::default();
    (expected.balances[0], expected.balances[1]) = (70, 130);
    let line = format!("applied h{height}, state {}", expected.state_hash().short());
    assert!(std::fs::read_to_string(sandbox.path("0.out")).unwrap().contains(&line), "{line}");
}
