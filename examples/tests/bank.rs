//! Testing an application: a payment goes through, and the second spending of the money does not.

#[path = "../bank/bank.rs"]
pub mod application;

use application::Bank;
use qscale_conductor::protocol::StateMachine;
use qscale_conductor::{Error, Testnet};

#[test]
fn money_is_spent_once() -> Result<(), Error> {
    let mut net = Testnet::builder().n(4).application(Bank::default()).simulated()?;
    assert!(matches!(net.submit("no transfer"), Err(Error::Refused(_))));

    // Account 0 pays all that it has to two others, one on each side of a partition.
    net.fault("partition groups=0-1/rest")?;
    let payments = [net.submit_to(0, "0 1 100 a")?, net.submit_to(3, "0 2 100 b")?];
    net.run_epochs(5)?;
    net.heal()?;
    for id in payments {
        net.wait_transaction(id)?;
    }

    let mut bank = Bank::default();
    net.ledger()?.iter().for_each(|block| bank.apply(block));
    assert!(matches!(bank.balances, [0, 200, 100, ..] | [0, 100, 200, ..]), "{bank:?}");
    net.finish()?.assert_pass();
    Ok(())
}
