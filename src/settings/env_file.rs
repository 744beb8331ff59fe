//! `NAME=value` files. Nothing is expanded, since a secret may hold `$` and a Windows path holds
//! `\`.

use std::fmt;

/// What sh, cmd and PowerShell put before the name.
const SHELL_PREFIXES: [&str; 3] = ["EXPORT ", "SET ", "$ENV:"];

/// Opening and closing quotes. Word processors put in the typographic ones.
const QUOTES: [(char, char); 4] = [('"', '"'), ('\'', '\''), ('“', '”'), ('‘', '’')];

/// A line that cannot be read. It may hold a secret, so only its number is kept.
#[derive(Debug, PartialEq)]
pub struct ParseError {
    line: usize,
    problem: Problem,
}

#[derive(Debug, PartialEq)]
enum Problem {
    NotAnAssignment,
    UnclosedQuote,
}

impl fmt::Display for ParseError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let problem = match self.problem {
            Problem::NotAnAssignment => "is not of the form NAME=value",
            Problem::UnclosedQuote => "opens a quote that it does not close",
        };
        write!(f, "line {} {problem}", self.line)
    }
}

impl std::error::Error for ParseError {}

/// Upper-case names with their values.
pub fn parse(text: &str) -> Result<Vec<(String, String)>, ParseError> {
    let mut assignments = Vec::new();
    for (line, number) in text.lines().zip(1..) {
        let line = line.trim_start_matches('\u{feff}').trim();
        if line.is_empty() || line.starts_with('#') {
            continue;
        }

        let assignment = parse_line(line).map_err(|problem| ParseError {
            line: number,
            problem,
        })?;
        assignments.push(assignment);
    }
    Ok(assignments)
}

/// The line that gives a variable this value, if there is one that reads back the same.
pub fn line(name: &str, value: &str) -> Option<String> {
    let expected = Ok(vec![(name.to_owned(), value.to_owned())]);
    QUOTES
        .iter()
        .map(|(open, close)| format!("{name}={open}{value}{close}\n"))
        .find(|line| parse(line) == expected)
}

fn parse_line(line: &str) -> Result<(String, String), Problem> {
    let quoted_whole = inside_cmd_quotes(line);
    let assignment = quoted_whole.unwrap_or(line);
    let (name, value) = assignment.split_once('=').ok_or(Problem::NotAnAssignment)?;

    let name = parse_name(name).ok_or(Problem::NotAnAssignment)?;
    let value = match quoted_whole {
        Some(_) => value,
        None => parse_value(value)?,
    };
    Ok((name, value.trim().to_owned()))
}

/// cmd quotes the whole assignment: `set "NAME=value"`.
fn inside_cmd_quotes(line: &str) -> Option<&str> {
    const OPENING: &str = "set \"";

    let (start, rest) = line.split_at_checked(OPENING.len())?;
    if !start.eq_ignore_ascii_case(OPENING) {
        return None;
    }
    rest.strip_suffix('"')
}

fn parse_name(text: &str) -> Option<String> {
    let upper = text.to_uppercase();
    let after_prefix = SHELL_PREFIXES
        .iter()
        .find_map(|prefix| upper.strip_prefix(prefix));
    let name = after_prefix.unwrap_or(&upper).trim();

    let is_plain = name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
    if name.is_empty() || !is_plain {
        return None;
    }
    Some(name.to_owned())
}

/// The value without its quotes, and without a comment after it.
fn parse_value(text: &str) -> Result<&str, Problem> {
    for (open, close) in QUOTES {
        if let Some(rest) = text.trim().strip_prefix(open) {
            return before_closing_quote(rest, close).ok_or(Problem::UnclosedQuote);
        }
    }

    let comment = [" #", "\t#"]
        .iter()
        .filter_map(|mark| text.find(mark))
        .min();
    Ok(&text[..comment.unwrap_or(text.len())])
}

/// A quote closes the value only if nothing but a comment follows it, so `'O'Neil'` is one value.
fn before_closing_quote(text: &str, close: char) -> Option<&str> {
    for (at, quote) in text.match_indices(close) {
        let after = text[at + quote.len()..].trim_start();
        if after.is_empty() || after.starts_with('#') {
            return Some(&text[..at]);
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn shells_and_comments() {
        let parsed =
            parse("# c\nexport a=1 # one\n$env:B = \"x # y\"\nset C=C:\\new\\$HOME#1\nD='O'Neil'")
                .unwrap();
        let values: Vec<_> = parsed
            .iter()
            .map(|(name, value)| format!("{name}:{value}"))
            .collect();
        assert_eq!(values, ["A:1", "B:x # y", "C:C:\\new\\$HOME#1", "D:O'Neil"]);
        assert_eq!(
            parse("SET \"e=Shop #2\"").unwrap(),
            [("E".into(), "Shop #2".into())]
        );
        assert_eq!(
            parse("\nhunter2").unwrap_err().to_string(),
            "line 2 is not of the form NAME=value"
        );
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_quoted_value_comes_back(value in r"[a-z$#\\='Å ]{0,20}", junk in "\\PC{0,30}") {
            // It must not panic, whatever the text.
            let _ = parse(&junk);

            let parsed = parse(&format!(" x = \"{value}\" "));
            prop_assert_eq!(parsed, Ok(vec![("X".into(), value.trim().into())]));
        }
    }
}
