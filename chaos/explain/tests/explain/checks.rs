//! Failures that are neither forks nor stalls, from a user's own application.

use qscale_explain::{Explanation, Question, Run, Subject};
use qscale_protocol::{Application, Block, Hash, NodeId, StateMachine};
use qscale_scenario::{Catalog, Defaults, Overrides};

/// Replica 2 goes wrong at height 5, which is committed in epoch 7.
#[derive(Clone, Default)]
struct Counter {
    panics: bool,
    is_flawed: bool,
    count: u8,
}

impl Application for Counter {
    fn valid(&self, _: &[u8]) -> bool {
        true
    }
}

impl StateMachine for Counter {
    fn start(&mut self, node: NodeId) {
        self.is_flawed = node == NodeId(2);
    }

    fn apply(&mut self, block: &Block) {
        let strikes = self.is_flawed && block.height.0 == 5;
        assert!(!(strikes && self.panics), "it lost count");
        self.count += 1 + u8::from(strikes);
    }

    fn state_hash(&self) -> Hash {
        Hash::of(&[self.count])
    }
}

fn explain(panics: bool) -> Explanation {
    let text = b"n = 4\nepochs = 30\nprotocol.kappa = 2\nhost.crypto = 'ideal'";
    let catalog = Catalog::default().application(Counter { panics, ..Counter::default() });
    let script = catalog.parse("", text, &Overrides::default(), Defaults::default()).unwrap();
    let story = Run::new(script).explain(Question::Failure).unwrap();
    assert_eq!((story.subject, story.epoch), (Subject::Epoch, Some(7)), "{story}");
    story
}

#[test]
fn a_failed_check_is_told_from_the_epoch_in_which_it_first_fails() {
    let story = explain(false);
    assert_eq!(story.check.as_deref(), Some("application"));
    assert!(story.broken_rule.unwrap().text.contains("replica 2 has"));
}

#[test]
fn a_replica_that_dies_in_the_replay_is_named() {
    let first = explain(true).broken_rule.unwrap();
    assert!(first.text.contains("it lost count") && first.replicas == [2], "{first:?}");
}
