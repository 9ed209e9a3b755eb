//! Users' text, as people are shown it.

/// Whether it can drive a terminal, end a line, or make what follows read in another order.
pub fn is_hidden(c: char) -> bool {
    let sets_direction = matches!(
        c,
        '\u{061C}' | '\u{200E}' | '\u{200F}' | '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{2069}'
    );
    let is_no_text = matches!(c, '\u{2028}' | '\u{2029}' | '\u{FFFE}' | '\u{FFFF}');
    c.is_control() || sets_direction || is_no_text
}

/// Spells out each character that [is hidden](is_hidden).
pub fn plain(text: &str) -> String {
    let mut plain = String::with_capacity(text.len());
    for c in text.chars() {
        if is_hidden(c) { plain.extend(c.escape_default()) } else { plain.push(c) }
    }
    plain
}
