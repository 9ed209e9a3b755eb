//! Reading a pattern's text: hex, `'text'`, `??`, `{3}`, `(00|01)`, and in brackets ranges, sets,
//! masks and negations, such as `[30:39]`, `['6'-'7']`, `[22 27]`, `[&01]` and `[!00]`.

use super::pattern::{Pattern, Piece};

/// The longest text, and the most bytes that it can stand for.
const MAX_BYTES: usize = 1 << 16;

/// `None` if it is no pattern.
pub(super) fn parse(text: &str, is_little_endian: bool) -> Option<Pattern> {
    let mut reader = Reader { rest: text.trim(), is_little_endian };
    let mut pieces = Vec::new();
    while !reader.rest.is_empty() && text.len() <= MAX_BYTES {
        match (pieces.last_mut(), reader.piece()?) {
            (Some(Piece::Bytes(earlier)), Piece::Bytes(more)) => earlier.extend(more),
            (_, piece) => pieces.push(piece),
        }
        reader.skip_space();
    }
    Some(Pattern::new(pieces)).filter(|pattern| (1..=MAX_BYTES).contains(&pattern.length))
}

struct Reader<'a> {
    rest: &'a str,
    is_little_endian: bool,
}

impl<'a> Reader<'a> {
    fn skip_space(&mut self) {
        self.rest = self.rest.trim_start();
    }

    fn take(&mut self, sign: &str) -> bool {
        self.rest.strip_prefix(sign).map(|rest| self.rest = rest).is_some()
    }

    fn until(&mut self, end: char) -> Option<&'a str> {
        let (inner, rest) = self.rest.split_once(end)?;
        self.rest = rest;
        Some(inner)
    }

    fn piece(&mut self) -> Option<Piece> {
        if self.take("??") {
            Some(Piece::Anything(1))
        } else if self.take("{") {
            Some(Piece::Anything(self.until('}')?.parse::<u16>().ok()?.into()))
        } else if self.take("[") {
            let is_negated = self.take("!") || self.take("^");
            let set = self.choices("", "]", Self::member_of_set)?;
            Some(if is_negated { Piece::Not(Box::new(set)) } else { set })
        } else if self.take("(") {
            self.choices("|", ")", Self::alternative)
        } else {
            self.bytes().map(Piece::Bytes)
        }
    }

    fn choices(
        &mut self,
        between: &str,
        end: &str,
        one: fn(&mut Self) -> Option<Piece>,
    ) -> Option<Piece> {
        let mut choices = Vec::new();
        loop {
            self.skip_space();
            choices.push(one(self)?);
            self.skip_space();
            if self.take(end) {
                let are_alike = choices.iter().all(|choice| choice.len() == choices[0].len());
                return are_alike.then_some(Piece::OneOf(choices));
            }
            self.take(between).then_some(())?;
        }
    }

    fn alternative(&mut self) -> Option<Piece> {
        let mut bytes = Vec::new();
        while bytes.is_empty() || !self.rest.starts_with(['|', ')']) {
            bytes.extend(self.bytes()?);
            self.skip_space();
        }
        Some(Piece::Bytes(bytes))
    }

    fn member_of_set(&mut self) -> Option<Piece> {
        if self.take("&") {
            return self.hex().map(Piece::AllBitsOf);
        }
        if self.take("~") {
            return self.hex().map(Piece::AnyBitOf);
        }
        let mut low = self.bytes()?;
        if !self.take(":") && !self.take("-") {
            return Some(Piece::Bytes(low));
        }
        let mut high = self.bytes().filter(|high| high.len() == low.len())?;
        if self.is_little_endian {
            low.reverse();
            high.reverse();
        }
        Some(Piece::Between { low, high, is_little_endian: self.is_little_endian })
    }

    /// A quoted text, or hex with no space in it.
    fn bytes(&mut self) -> Option<Vec<u8>> {
        let bytes: Vec<_> = match self.take("'") {
            true => {
                self.until('\'')?.chars().map(|c| u8::try_from(c).ok()).collect::<Option<_>>()?
            }
            false => std::iter::from_fn(|| self.hex()).collect(),
        };
        Some(bytes).filter(|bytes| !bytes.is_empty())
    }

    fn hex(&mut self) -> Option<u8> {
        let (digits, rest) = self.rest.split_at_checked(2)?;
        let is_hex = digits.bytes().all(|digit| digit.is_ascii_hexdigit());
        let byte = u8::from_str_radix(digits, 16).ok().filter(|_| is_hex)?;
        self.rest = rest;
        Some(byte)
    }
}
