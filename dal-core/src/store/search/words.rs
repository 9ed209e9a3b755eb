//! Words, as a search compares them: in any case, and with or without accents.

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use crate::Name;

/// The same text in small letters, with no accents.
pub(crate) fn fold(text: &str) -> String {
    if text.is_ascii() {
        return text.to_ascii_lowercase();
    }
    let mut folded = String::with_capacity(text.len());
    for letter in text.nfkd().flat_map(char::to_lowercase).filter(|&c| !is_combining_mark(c)) {
        // Unicode takes none of these apart.
        match letter {
            'ß' => folded.push_str("ss"),
            'æ' => folded.push_str("ae"),
            'œ' => folded.push_str("oe"),
            'þ' => folded.push_str("th"),
            'ø' => folded.push('o'),
            'ł' => folded.push('l'),
            'đ' | 'ð' => folded.push('d'),
            'ħ' => folded.push('h'),
            'ı' => folded.push('i'),
            'ς' => folded.push('σ'),
            // A soft hyphen and the joiners stand within a word.
            '\u{AD}' | '\u{200C}' | '\u{200D}' => {}
            other => folded.push(other),
        }
    }
    folded
}

/// Whether it is of a script that sets no space between words: Thai, Lao, Khmer, kana or Han.
fn stands_alone(letter: char) -> bool {
    matches!(
        letter,
        '\u{E00}'..='\u{EFF}'
            | '\u{1780}'..='\u{17FF}'
            | '\u{3040}'..='\u{30FF}'
            | '\u{3400}'..='\u{9FFF}'
            | '\u{20000}'..='\u{3FFFF}'
    )
}

/// The runs of letters and digits in a text, folded. Where no space shows a word's start, each sign
/// counts as a word.
pub(crate) fn of(text: &str) -> Vec<String> {
    let mut words = Vec::new();
    for run in fold(text).split(|c: char| !c.is_alphanumeric()) {
        for piece in run.split_inclusive(stands_alone) {
            let sign = piece.chars().next_back().filter(|&last| stands_alone(last));
            let (before, sign) = piece.split_at(piece.len() - sign.map_or(0, char::len_utf8));
            words.extend(
                [before, sign].into_iter().filter(|word| !word.is_empty()).map(String::from),
            );
        }
    }
    words
}

/// A name that is not UTF-8 is most often in a western code page, so it is read as Latin-1.
pub(super) fn of_name(name: &Name) -> Vec<String> {
    if !name.as_str().contains('\u{FFFD}') {
        return of(name.as_str());
    }
    let mut text = String::new();
    for chunk in name.to_bytes().utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().copied().map(char::from));
    }
    of(&text)
}

#[test]
fn words_are_the_same_however_they_are_spelt() {
    for (text, words) in [
        ("Müller Brief_1871.JPG", "muller brief 1871 jpg"),
        ("Mu\u{308}ller", "muller"),
        ("STRAẞE, Straße", "strasse strasse"),
        ("Łódź–Ørsted", "lodz orsted"),
        ("İSTANBUL ışık", "istanbul isik"),
        ("ΟΔΌΣ οδός", "οδοσ οδοσ"),
        ("ﬁnal №２", "final no2"),
        ("ab東京都1", "ab 東 京 都 1"),
    ] {
        assert_eq!(of(text).join(" "), words);
    }
    assert_eq!(of_name(&Name::from_bytes(b"M\xFCller").unwrap()), ["muller"]);
}
