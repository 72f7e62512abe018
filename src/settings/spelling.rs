//! TOML as it comes out of a web page, a word processor or a tool that knows only floats.

use std::borrow::Cow;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

/// Text that is not TOML, with typographic spaces, quotes and minus signs made plain. Strings and comments stay.
pub fn plainly_spelt(text: &str) -> Cow<'_, str> {
    if text.is_ascii() || DeTable::parse(text).is_ok() {
        return text.into();
    }
    let (mut plain, mut ends, mut is_escaped) = (String::new(), "", false);
    for letter in text.chars() {
        let was_escaped = std::mem::replace(&mut is_escaped, false);
        let written = match letter {
            _ if ends.contains(letter) && !was_escaped => {
                ends = "";
                plain_quote(letter)
            }
            _ if !ends.is_empty() => {
                is_escaped = letter == '\\' && ends == "\"" && !was_escaped;
                letter
            }
            '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{feff}' | '\u{ad}' => continue,
            '−' | '–' | '‑' => '-',
            _ if !letter.is_ascii() && letter.is_whitespace() => ' ',
            _ => {
                ends = match letter {
                    '#' => "\n",
                    '"' => "\"",
                    '\'' => "'",
                    '“' | '”' | '„' => "“”\"",
                    '‘' | '’' => "‘’'",
                    _ => "",
                };
                plain_quote(letter)
            }
        };
        plain.push(written);
    }
    plain.into()
}

fn plain_quote(letter: char) -> char {
    match letter {
        '“' | '”' | '„' => '"',
        '‘' | '’' => '\'',
        other => other,
    }
}

/// Makes `256.0` the integer that it stands for, in a table that was parsed from `text`.
pub fn drop_zero_fractions<'a>(table: &mut DeTable<'a>, text: &'a str) {
    fn visit<'a>(value: &mut Spanned<DeValue<'a>>, text: &'a str) {
        let whole = text[value.span()].trim_end_matches('0').strip_suffix('.').filter(|whole| whole.len() < 16);
        match value.get_mut() {
            DeValue::Table(table) => drop_zero_fractions(table, text),
            DeValue::Array(values) => values.iter_mut().for_each(|value| visit(value, text)),
            float @ DeValue::Float(_) => {
                if let Some(integer) = whole.and_then(|whole| DeValue::parse(whole).ok()) {
                    *float = integer.into_inner();
                }
            }
            _ => {}
        }
    }
    table.iter_mut().for_each(|(_, value)| visit(value, text));
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Profile;

    #[test]
    fn a_pasted_profile_is_the_same_profile() {
        let text = crate::shipped::PROFILES.text("default").unwrap();
        for (plain, pasted) in [
            (" = ", "\u{a0}=\u{2009}"),
            ("\npadding", "\n\u{200b}padding"),
            ("\"default\"", "“default”"),
            ("\"2 MHz\"", "‘2\u{a0}MHz’"),
            ("= 256", "= 256.00"),
            ("version = 1", "version = 1.0"),
        ] {
            assert_eq!(Profile::from_toml(&text.replace(plain, pasted)).unwrap(), Profile::default(), "{pasted}");
        }
        assert!(Profile::from_toml(&text.replace("= 256", "= 256.5")).is_err());
    }

    #[test]
    fn strings_and_comments_keep_their_letters() {
        assert_eq!(plainly_spelt("a\u{a0}= \"\\\"“−\u{a0}\" # ‘\nb = −1"), "a = \"\\\"“−\u{a0}\" # ‘\nb = -1");
    }
}
