//! The builder that runs a testnet from a test, in the simulator and on processes.

#[path = "../examples/tests/partition.rs"]
mod partition;

use crate::harness::{CONDUCTOR, Sandbox};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use qscale_conductor::{Builder, Error, Outcome, Testnet};
use qscale_protocol::Refusal;
use qscale_report::{StoppedBecause::MaxDisk, Verdict};
use std::panic::{AssertUnwindSafe, catch_unwind};

fn small() -> Builder {
    Testnet::builder().n(4).set("host.crypto=ideal")
}

/// Uses every way to change a run.
fn drive(mut net: Testnet) -> Result<Outcome, Error> {
    net.wait_commits(1)?;
    net.fault("crash who=3")?;
    let id = net.submit("while 3 is down")?;
    net.heal()?;
    let height = net.wait_transaction(id)?;
    net.fault("delay who=0 by=1s")?;
    net.heal()?;
    net.restart("3")?;
    net.ledger_of(3)?;
    net.wait_commits(1)?;
    let block = &net.ledger_of(3)?[height as usize - 1];
    assert_eq!(block.transactions[0].bytes(), b"while 3 is down");
    assert_eq!(net.ledger()?.len() as u64, net.status().committed_max);
    assert!(matches!(net.submit(""), Err(Error::Refused(Refusal::Empty))));
    net.finish()
}

#[test]
fn a_test_gives_one_digest_in_the_simulator_on_processes_and_in_its_replay() -> Result<(), Error> {
    // Both exist at once, as two tests would.
    let (simulated, real) = (small().simulated()?, small().processes(CONDUCTOR)?);
    let (simulated, real) = (drive(simulated)?, drive(real)?);
    real.assert_pass();
    assert_eq!((real.faults.len(), &real.digest), (3, &simulated.digest));
    assert!(real.replay.starts_with(&format!("{CONDUCTOR} run ")), "{}", real.replay);
    let replay = simulated.replay.strip_prefix("conductor ").unwrap();
    Sandbox::new().conductor(replay).exits(0).says(&real.digest);
    let dir = real.dir().to_owned();
    drop(real);
    assert!(!dir.exists());
    Ok(())
}

#[test]
fn dropping_a_testnet_ends_even_its_paused_replicas() -> Result<(), Error> {
    let mut net = small().processes(CONDUCTOR)?;
    net.fault("pause who=0")?;
    net.run_epochs(1)?;
    let pids = net.status().pids;
    drop(net);
    assert_eq!(pids.len(), 4);
    assert!(pids.iter().all(|pid| kill(Pid::from_raw(*pid as i32), None).is_err()));
    Ok(())
}

#[test]
fn a_wait_gives_up_and_says_why() -> Result<(), Error> {
    let mut net = small().patience(12).simulated()?;
    net.fault("partition groups=0-1/rest")?;
    let Err(Error::Stalled(why)) = net.wait_commits(1) else { panic!("it committed") };
    assert!(why.contains("12 epochs") && why.contains("partition"), "{why}");
    let id = net.submit("x")?;
    assert!(matches!(net.wait_transaction(id), Err(Error::Stalled(_))));
    net.heal()?;
    net.wait_commits(1)
}

#[test]
fn a_failed_run_panics_with_its_reason_and_keeps_its_replay() -> Result<(), Error> {
    let mut net = small().processes(CONDUCTOR)?;
    kill(Pid::from_raw(net.status().pids[2] as i32), Signal::SIGKILL).unwrap();
    assert!(matches!(net.run_epochs(1), Err(Error::Ended(_))));
    let outcome = net.finish()?;
    assert_eq!(outcome.verdict, Verdict::Fail);
    let panic = catch_unwind(AssertUnwindSafe(|| outcome.assert_pass())).unwrap_err();
    let (said, dir) = (panic.downcast::<String>().unwrap(), outcome.dir().to_owned());
    assert!(said.contains("Replica 2") && said.contains(&outcome.replay), "{said}");
    drop(outcome);
    assert!(dir.join("scenario.toml").exists());
    std::fs::remove_dir_all(dir).unwrap();
    Ok(())
}

#[test]
fn finish_plays_a_scenario_to_its_end() -> Result<(), Error> {
    let outcome = small().scenario("calm").epochs(15).simulated()?.finish()?;
    assert_eq!(outcome.epochs, 15);
    let mut net = small().epochs(3).simulated()?;
    assert!(matches!(net.run_epochs(4), Err(Error::Ended(_))));
    Ok(())
}

#[test]
fn a_test_cannot_fill_the_disk() -> Result<(), Error> {
    let load = small().set("load.per_epoch=4").set("load.size=50000").set("host.max_disk=1MiB");
    let outcome = load.epochs(1000).processes(CONDUCTOR)?.finish()?;
    assert_eq!((outcome.verdict, outcome.stopped_because), (Verdict::Inconclusive, MaxDisk));
    Ok(())
}

#[test]
fn bad_input_is_named() -> Result<(), Error> {
    let says = |error: Option<Error>, text: &str| {
        assert!(matches!(&error, Some(Error::Invalid(why)) if why.contains(text)), "{error:?}");
    };
    says(small().set("protocol.kapa=3").simulated().err(), "kappa");
    says(small().set("host.clock=wall").simulated().err(), "no wall clock");
    says(small().processes("./missing").err(), "missing");
    says(small().processes("true").err(), "is no conductor");
    let mut net = small().simulated()?;
    says(net.fault("crash who=4").err(), "4");
    says(net.submit_to(4, "x").err(), "there is no replica 4");
    Ok(())
}
