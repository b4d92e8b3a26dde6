//! A whole test: split the network in half, heal it, and see that the chain goes on.

use qscale_conductor::{Error, Testnet};

#[test]
fn the_chain_survives_a_partition() -> Result<(), Error> {
    let mut net = Testnet::builder().n(20).seed(7).simulated()?;
    net.fault("partition groups=0-9/rest")?;
    net.run_epochs(10)?;
    net.heal()?;
    net.wait_commits(1)?;
    net.finish()?.assert_pass();
    Ok(())
}
