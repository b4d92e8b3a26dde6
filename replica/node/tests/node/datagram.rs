use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;
use qscale_node::transport::{Datagram, FRAGMENT_BYTES, Stamp};
use qscale_protocol::driver::MAX_INLINE;
use qscale_protocol::{Hash, Kind, Round};

const STAMP: Stamp = Stamp { round: Round(u64::MAX - 1), sequence: 2, late: u32::MAX };
const ID: Hash = Hash([7; 32]);
const SAMPLES: [Datagram; 5] = [
    Datagram::Inline(STAMP, b"text"),
    Datagram::Offer { stamp: STAMP, id: ID, size: 1 << 20, kind: Kind::Blocks },
    Datagram::Want { id: ID, first: 3, count: 4 },
    Datagram::Fragment { id: ID, index: 5, bytes: b"part" },
    Datagram::Resend { round: Round(6), first: 7, count: 8 },
];

fn encoded(datagram: Datagram) -> Vec<u8> {
    let mut bytes = b"left over".to_vec();
    datagram.encode(&mut bytes);
    bytes
}

#[test]
fn each_kind_comes_back_as_it_went_but_not_under_another_version() {
    for datagram in SAMPLES {
        let mut bytes = encoded(datagram);
        assert_eq!(Datagram::decode(&bytes), Some(datagram));
        bytes[0] += 1;
        assert_eq!(Datagram::decode(&bytes), None);
    }
}

#[test]
fn a_payload_over_its_limit_is_refused() {
    for excess in [0, 1] {
        let (short, long) = (vec![0; MAX_INLINE + excess], vec![0; FRAGMENT_BYTES + excess]);
        let fragment = Datagram::Fragment { id: ID, index: 0, bytes: &long };
        for datagram in [Datagram::Inline(STAMP, &short), fragment] {
            assert_eq!(Datagram::decode(&encoded(datagram)).is_some(), excess == 0);
        }
    }
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn garbage_is_refused_or_is_the_one_encoding_of_a_datagram(
        which: Index,
        edits in vec((any::<Index>(), prop_oneof![0..5u8, any::<u8>()]), 0..4),
        length in proptest::option::of(0..80usize),
    ) {
        let mut bytes = encoded(*which.get(&SAMPLES));
        edits.iter().for_each(|(place, byte)| *place.get_mut(&mut bytes) = *byte);
        bytes.resize(length.unwrap_or(bytes.len()), 0);
        if let Some(datagram) = Datagram::decode(&bytes) {
            prop_assert_eq!(&encoded(datagram), &bytes);
        }
    }
}
