use crate::{EVERYTHING, assert_refused, parse};

fn saved_every_way(text: &str) -> Vec<Vec<u8>> {
    let mut files = vec![text.chars().map(|c| u8::try_from(c).unwrap()).collect()];
    for newline in ["\n", "\r\n", "\r"] {
        for mark in ["", "\u{feff}"] {
            let text = format!("{mark}{}", text.replace('\n', newline));
            files.push(text.encode_utf16().flat_map(u16::to_le_bytes).collect());
            files.push(text.encode_utf16().flat_map(u16::to_be_bytes).collect());
            files.push(text.into_bytes());
        }
    }
    files
}

#[test]
fn every_encoding_gives_the_same_scenario() {
    let wanted = parse(EVERYTHING).unwrap();
    for file in saved_every_way(EVERYTHING) {
        assert_eq!(parse(file).unwrap(), wanted);
    }
}

#[test]
fn every_encoding_gives_the_same_line() {
    for file in saved_every_way("# café\n\nsed = 1\n") {
        assert_refused(parse(file), "test.toml:3:1");
    }
}

#[test]
fn what_is_not_text_is_refused() {
    assert_refused(parse(b"\xff\xfen\0 "), "begins as UTF-16LE but is damaged");
    assert_refused(parse(b"\xff\xfe\0\0n\0\0\0"), "UTF-32");
    assert_refused(parse(format!("{EVERYTHING}\0")), "binary");
}

#[test]
fn a_stray_byte_never_changes_a_value() {
    assert_eq!(parse([EVERYTHING.as_bytes(), b"# \xe9"].concat()), parse(EVERYTHING));
    assert_refused(parse(b"load.replay = '\xc3\xa9 \xe9'"), "not UTF-8");
}
