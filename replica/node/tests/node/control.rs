use proptest::collection::vec;
use proptest::prelude::*;
use qscale_node::control::{Command, Decoder, MAX_FRAME, Notice, encode};
use std::io::{ErrorKind, Read};

#[test]
fn frames_come_out_whole_however_the_stream_is_cut() {
    let frames = [0, 1, 2040, 100_000, 3].map(|size| vec![size as u8; size]);
    let mut stream = Vec::new();
    frames.iter().for_each(|frame| encode(frame, &mut stream));
    for step in [1, 7, 2048, u64::MAX] {
        let (mut decoder, mut rest, mut found) = (Decoder::default(), &stream[..], Vec::new());
        while decoder.fill(rest.by_ref().take(step)).unwrap().0 > 0 {
            found.extend(std::iter::from_fn(|| decoder.take::<Vec<u8>>().unwrap()));
        }
        assert_eq!(found, frames);
    }
}

#[test]
fn a_length_over_the_limit_is_refused_before_its_bytes_come() {
    let take = |length: usize| {
        let mut decoder = Decoder::default();
        decoder.fill(&(length as u32).to_le_bytes()[..]).unwrap();
        decoder.take::<u8>().map_err(|error| error.kind())
    };
    assert_eq!([take(MAX_FRAME), take(MAX_FRAME + 1)], [Ok(None), Err(ErrorKind::InvalidData)]);
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn garbage_is_an_error_or_the_one_encoding_of_a_value(
        payload in vec(prop_oneof![4 => Just(0), 2 => 0..10u8, 1 => any::<u8>()], 0..40),
    ) {
        let frame = [&(payload.len() as u32).to_le_bytes()[..], &payload].concat();
        let mut decoder = Decoder::default();
        decoder.fill(&frame.repeat(2)[..]).unwrap();
        let [mut command, mut notice] = [vec![], vec![]];
        if let Ok(value) = decoder.take::<Command>() {
            encode(&value.unwrap(), &mut command);
            prop_assert_eq!(&command, &frame);
        }
        if let Ok(value) = decoder.take::<Notice>() {
            encode(&value.unwrap(), &mut notice);
            prop_assert_eq!(&notice, &frame);
        }
        prop_assert!(decoder.take::<Command>().unwrap().is_none());
    }
}
