//! Any bytes give the same findings in any chunks, and what has no finding can be decoded strictly.

#![no_main]

use libfuzzer_sys::fuzz_target;
use macroblock::h264::check::{Checker, Options};
use macroblock::h264::decode::Decoder;
use macroblock::stream::{self, Decode};

fn check(bytes: &[u8], chunk: usize) -> Checker {
    let mut options = Options::default();
    options.keep_pictures = true;
    let mut checker = Checker::new(options).unwrap();
    for piece in bytes.chunks(chunk) {
        checker.push(piece);
    }
    checker.finish();
    checker
}

fn decode_strictly(bytes: &[u8]) -> macroblock::Result<()> {
    let mut decoder = Decoder::new(stream::Options { threads: Some(1), strict: true })?;
    decoder.push(bytes, None);
    decoder.finish();
    while decoder.pull()?.is_some() {}
    Ok(())
}

fuzz_target!(|bytes: &[u8]| {
    let mut whole = check(bytes, usize::MAX);
    // The length picks the chunks, so that an input is a plain stream.
    let mut pieces = check(bytes, 1 + bytes.len() % 251);
    let findings = whole.findings();
    assert_eq!(pieces.findings(), findings);
    assert_eq!(pieces.take_pictures(), whole.take_pictures());
    assert!(findings.iter().all(|finding| finding.offset <= bytes.len() as u64));
    // One note is always about the buffer. Any other says that something was left out.
    if findings.is_empty() && whole.notes().len() == 1 {
        assert_eq!(decode_strictly(bytes), Ok(()));
    }
});
