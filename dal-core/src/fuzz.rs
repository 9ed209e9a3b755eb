//! Feeding a reader mutations of a sound sample. Any panic fails the test.
//!
//! The seed is fixed, and `DAL_FUZZ_SECONDS=180` goes on for that long with a new one.

use std::time::{Duration, Instant};

const ROUNDS: usize = 2000;

/// Bytes that mean something to one reader or another.
const TOKENS: [&[u8]; 14] = [
    b"\0",
    b"\n",
    b"\xFF\xFF\xFF\xFF",
    b"\xFF\xFE",
    b"-1",
    b"99999999999999999999",
    b"../",
    b"%",
    b"<a>",
    b"</a>",
    b"&#0;",
    b"\"",
    b"\xEF\xBF\xBD",
    b"\x80\0\0\0",
];

/// `accepts` must accept the sample. What else it accepts is mutated further, which leads deeper.
pub(crate) fn fuzz(sample: &[u8], accepts: impl Fn(&[u8]) -> bool) {
    assert!(accepts(sample), "the sample is not sound");
    let seconds =
        std::env::var("DAL_FUZZ_SECONDS").ok().map(|text| text.parse().expect("a number"));
    let seed = seconds.map_or(1, |_| fastrand::u64(..));
    let (mut random, end) = (
        fastrand::Rng::with_seed(seed),
        Instant::now() + Duration::from_secs(seconds.unwrap_or(0)),
    );
    let (mut corpus, mut rounds, mut refused) = (vec![sample.to_vec()], 0, 0);
    println!("seed {seed}");
    while rounds < ROUNDS || Instant::now() < end {
        let mut bytes = corpus[random.usize(..corpus.len())].clone();
        (0..random.usize(1..4)).for_each(|_| mutate(&mut bytes, &mut random));
        rounds += 1;
        match accepts(&bytes) {
            true if bytes.len() > 4 * sample.len() => {}
            true if corpus.len() < 200 => corpus.push(bytes),
            true => corpus[random.usize(1..200)] = bytes,
            false => refused += 1,
        }
    }
    println!("{rounds} inputs, of which {refused} were refused");
    assert!(refused > 0, "nothing was refused");
}

fn mutate(bytes: &mut Vec<u8>, random: &mut fastrand::Rng) {
    let start = random.usize(..=bytes.len());
    let (span, token) =
        (start..bytes.len().min(start + random.usize(1..40)), TOKENS[random.usize(..TOKENS.len())]);
    match random.u8(..8) {
        0 => bytes.truncate(start),
        1 => drop(bytes.drain(span)),
        2 => drop(bytes.splice(start..start, bytes[span].to_vec())),
        3 => drop(bytes.splice(start..start, token.iter().copied())),
        4 => bytes[start..].iter_mut().zip(token).for_each(|(byte, new)| *byte = *new),
        5 => bytes[start..].iter_mut().take(1).for_each(|byte| *byte = random.digit(10) as u8),
        _ => bytes[start..].iter_mut().take(1).for_each(|byte| *byte ^= 1 << random.u8(..8)),
    }
}
