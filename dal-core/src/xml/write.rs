//! Writing XML. Any text stays text.

use std::fmt::{self, Write as _};

use super::{Element, Node};

pub(crate) const DECLARATION: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n";

pub(super) fn is_allowed(c: char) -> bool {
    !matches!(c, '\0'..='\x08' | '\x0B' | '\x0C' | '\x0E'..='\x1F' | '\u{FFFE}' | '\u{FFFF}')
}

/// A character that XML cannot hold is written as a name's bytes that are not UTF-8 are.
fn escape(f: &mut fmt::Formatter<'_>, text: &str, in_attribute: bool) -> fmt::Result {
    if text.bytes().all(|byte| (b' '..=b'~').contains(&byte) && !b"&<>\"".contains(&byte)) {
        return f.write_str(text);
    }
    text.chars().try_for_each(|c| match c {
        '&' => f.write_str("&amp;"),
        '<' => f.write_str("&lt;"),
        '>' => f.write_str("&gt;"),
        '\r' => f.write_str("&#13;"),
        '"' | '\n' | '\t' if in_attribute => write!(f, "&#{};", u32::from(c)),
        c if is_allowed(c) => f.write_char(c),
        c => {
            c.encode_utf8(&mut [0; 4]).bytes().try_for_each(|byte| write!(f, "\u{FFFD}{byte:02X}"))
        }
    })
}

impl fmt::Display for Element {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "<{}", self.name)?;
        for (name, value) in &self.attributes {
            write!(f, " {name}=\"")?;
            escape(f, value, true)?;
            f.write_char('"')?;
        }
        if self.children.is_empty() {
            return f.write_str("/>");
        }
        f.write_char('>')?;
        self.children.iter().try_for_each(|child| match child {
            Node::Element(element) => element.fmt(f),
            Node::Text(text) => escape(f, text, false),
            Node::Aside(text) => f.write_str(text),
        })?;
        write!(f, "</{}>", self.name)
    }
}
