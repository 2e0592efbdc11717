//! Text as people save it, and text for people to read.

use crate::{Error, ErrorKind, Result};
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};
use std::io::Read;
use std::path::Path;

/// Reads a whole file of at most `limit` bytes.
pub fn read_file(path: &Path, limit: u64, kind: ErrorKind) -> Result<Vec<u8>> {
    let refusal = |cause: &dyn std::fmt::Display| Error::new(kind, format!("cannot read {}: {cause}", path.display()));
    let too_large = || refusal(&format_args!("it is larger than the limit of {}", bytes(limit as f64)));
    let file = std::fs::File::open(path).map_err(|cause| refusal(&cause))?;
    if file.metadata().is_ok_and(|data| data.len() > limit) {
        return Err(too_large());
    }
    let mut content = Vec::new();
    file.take(limit + 1).read_to_end(&mut content).map_err(|cause| refusal(&cause))?;
    if content.len() as u64 > limit { Err(too_large()) } else { Ok(content) }
}

/// The encoding that a byte-order mark, or the zero bytes of UTF-16, reveal.
pub fn marked_encoding(content: &[u8]) -> Option<&'static Encoding> {
    match content {
        [1..=127, 0, _, 0, ..] => Some(UTF_16LE),
        [0, 1..=127, 0, ..] => Some(UTF_16BE),
        _ => Encoding::for_bom(content).map(|(encoding, _)| encoding),
    }
}

/// Decodes marked text as marked, and other text as UTF-8 or, failing that, as Windows-1252. Lines end in `\n`.
pub fn decode(content: &[u8]) -> String {
    let text = match (marked_encoding(content), str::from_utf8(content)) {
        (Some(encoding), _) => encoding.decode(content).0,
        (None, Ok(text)) => text.into(),
        (None, Err(_)) => WINDOWS_1252.decode(content).0,
    };
    if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text.into_owned() }
}

/// The candidate that `word` is a slip for: one that a third of its letters would turn it into, or that begins alike.
pub fn nearest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = excerpt(word).to_lowercase();
    let distance = |candidate: &str| strsim::damerau_levenshtein(&word, candidate);
    let is_close = |candidate: &&str| {
        let begins_alike =
            word.len().min(candidate.len()) >= 3 && (word.starts_with(candidate) || candidate.starts_with(&word));
        begins_alike || 3 * distance(candidate) <= word.len().max(candidate.len())
    };
    candidates.into_iter().filter(is_close).min_by_key(|candidate| distance(candidate))
}

/// A count with its noun, such as `3 faces`.
pub fn counted(count: usize, one: &str, many: &str) -> String {
    format!("{count} {}", if count == 1 { one } else { many })
}

/// Keys in a sentence, such as `` `a`, `b` and `c` ``.
pub fn keys(keys: &[&str]) -> String {
    match keys {
        [others @ .., last] if !others.is_empty() => format!("`{}` and `{last}`", others.join("`, `")),
        _ => format!("`{}`", keys.concat()),
    }
}

/// The start of a piece of input, fit for a one-line message.
pub fn excerpt(text: &str) -> String {
    let mut start: String = text.chars().take(60).map(|c| if c.is_control() { ' ' } else { c }).collect();
    if text.chars().nth(60).is_some() {
        start.push('…');
    }
    start
}

/// A size such as `1.5 GiB`.
pub fn bytes(count: f64) -> String {
    let units = ["bytes", "KiB", "MiB", "GiB", "TiB", "PiB"];
    let power = ((count.max(1.0).log2() / 10.0) as usize).min(units.len() - 1);
    let value = count / 1024f64.powi(power as i32);
    format!("{value:.*} {}", usize::from(power > 0 && value < 100.0), units[power])
}

/// A number with at most six digits.
pub fn number(value: f64) -> String {
    let rounded: f64 = format!("{value:.5e}").parse().unwrap_or(value);
    if rounded == 0.0 || (1e-4..1e6).contains(&rounded.abs()) {
        format!("{}", rounded + 0.0)
    } else {
        format!("{rounded:e}")
    }
}

/// The entries of a definite tensor. One is zero if it is below the last digit of its row's and its column's diagonal.
pub fn tensor(rows: &[Vec<f64>]) -> Vec<Vec<String>> {
    let entry = |i: usize, j: usize| {
        number(if rows[i][j].abs() <= 1e-7 * (rows[i][i] * rows[j][j]).abs().sqrt() { 0.0 } else { rows[i][j] })
    };
    (0..rows.len()).map(|i| (0..rows.len()).map(|j| entry(i, j)).collect()).collect()
}

/// With commas between them.
pub fn numbers(values: &[f64]) -> String {
    values.iter().map(|&x| number(x)).collect::<Vec<_>>().join(", ")
}

/// A [`point`] with zero for what is only rounding.
pub fn computed_point(coordinates: &[f64]) -> String {
    let size = coordinates.iter().fold(0.0, |size: f64, x| size.max(x.abs()));
    point(&coordinates.iter().map(|&x| if x.abs() > 1e-12 * size { x } else { 0.0 }).collect::<Vec<_>>())
}

/// A point such as `(0.5, 1)`.
pub fn point(coordinates: &[f64]) -> String {
    format!("({})", numbers(coordinates))
}
