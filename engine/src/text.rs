//! How text from claims and rules is compared. Throughout, a look-alike never becomes an ASCII character.

use unicode_normalization::UnicodeNormalization;

/// The only characters that NFC turns into ASCII: the Kelvin sign, the Greek question mark and the Greek varia.
const COMPOSE_TO_ASCII: [char; 3] = ['\u{212A}', '\u{037E}', '\u{1FEF}'];

/// Trims ASCII white space and composes (NFC).
pub fn normalise(text: &str) -> String {
    let text = text.trim_ascii();
    if text.is_ascii() {
        return text.to_owned();
    }
    let mut composed = String::with_capacity(text.len());
    for run in text.split_inclusive(COMPOSE_TO_ASCII) {
        let body = run.strip_suffix(COMPOSE_TO_ASCII).unwrap_or(run);
        composed.extend(body.nfc());
        composed.push_str(&run[body.len()..]);
    }
    composed
}

/// The form in which two texts that differ only in case are equal.
pub fn fold(text: &str) -> String {
    if text.is_ascii() {
        return text.to_ascii_lowercase();
    }
    let mut folded = String::with_capacity(text.len());
    for letter in text.chars() {
        match letter {
            'ς' => folded.push('σ'),
            _ if !letter.is_ascii() && letter.to_lowercase().any(|lower| lower.is_ascii()) => folded.push(letter),
            _ => folded.extend(letter.to_lowercase()),
        }
    }
    folded
}

/// The key under which the name of a role, group or organisation is unique and is looked up.
pub fn name_key(name: &str) -> String {
    fold(&normalise(name))
}

/// The form in which people search and sort: lower case, without accents. No rule or name is ever compared this way.
pub fn search_key(text: &str) -> String {
    if text.is_ascii() {
        return text.to_ascii_lowercase();
    }
    let mut key = String::with_capacity(text.len());
    for letter in text.nfkd().flat_map(char::to_lowercase) {
        match letter {
            '\u{300}'..='\u{36F}' => {}
            // Unicode does not take these apart.
            'ß' => key.push_str("ss"),
            'æ' => key.push_str("ae"),
            'œ' => key.push_str("oe"),
            'þ' => key.push_str("th"),
            'đ' | 'ð' => key.push('d'),
            'ħ' => key.push('h'),
            'ı' => key.push('i'),
            'ł' => key.push('l'),
            'ø' => key.push('o'),
            'ς' => key.push('σ'),
            '’' => key.push('\''),
            other => key.push(other),
        }
    }
    key
}

/// What someone typed into a search field. It finds a text that has each of its words, in any order.
#[derive(Debug, Clone, Default)]
pub struct SearchWords(Vec<String>);

impl SearchWords {
    /// Each costs a pass over what is searched, and nobody needs more to tell two things apart.
    pub const MAX: usize = 12;

    pub fn new(typed: &str) -> Self {
        Self(Self::split(&search_key(typed)).map(str::to_owned).collect())
    }

    /// The words as they were typed, without the signs around a pasted name, as in `"Sample, Ben" <ben@example.com>`.
    pub fn split(typed: &str) -> impl Iterator<Item = &str> {
        typed
            .split(|c: char| c.is_whitespace() || ",;\"“”<>".contains(c))
            .filter(|word| !word.is_empty())
            .take(Self::MAX)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn are_in(&self, text: &str) -> bool {
        self.is_empty() || {
            let key = search_key(text);
            self.0.iter().all(|word| key.contains(word))
        }
    }

    /// Lower is better: the very name; one of just these words; one in which each starts a word; any that has them; others.
    pub fn rank(&self, name: &str) -> u8 {
        let key = search_key(name);
        let starts_a_word =
            |word: &String| key.match_indices(word).any(|(at, _)| !key[..at].ends_with(char::is_alphanumeric));
        let parts = |text: &str| {
            let mut parts = Vec::from_iter(text.split(|c: char| !c.is_alphanumeric()).map(str::to_owned));
            parts.sort();
            parts
        };
        if Self::split(&key).eq(&self.0) {
            0
        } else if parts(&key) == parts(&self.0.join(" ")) {
            1
        } else if self.0.iter().all(starts_a_word) {
            2
        } else if self.are_in(name) {
            3
        } else {
            4
        }
    }
}

/// Whether someone who typed `wanted` may have meant `seen`: a slip of the finger, or a part of a longer name.
pub fn resembles(wanted: &str, seen: &str) -> bool {
    let (wanted, seen) = (fold(wanted), fold(seen));
    let has_part = |whole: &str, part: &str| {
        whole.split(['/', '\\', ',', ';', '=', ':', ' ', '[', ']']).any(|piece| piece == part)
    };
    let slips = match wanted.chars().count() {
        0..4 => 0,
        4..9 => 1,
        _ => 2,
    };
    !wanted.is_empty()
        && (has_part(&seen, &wanted)
            || has_part(&wanted, &seen)
            || (wanted.len().abs_diff(seen.len()) <= 4
                && ascii_left_over(&wanted, &seen) <= slips
                && strsim::osa_distance(&wanted, &seen) <= slips))
}

/// How many ASCII characters of `text` are left once those of `other` are crossed off. Each takes a slip of its own,
/// and this is far quicker to count than slips are.
fn ascii_left_over(text: &str, other: &str) -> usize {
    let mut available = [0_u32; 256];
    other.bytes().for_each(|byte| available[usize::from(byte)] += 1);
    let is_left_over = |byte: &u8| {
        let count = &mut available[usize::from(*byte)];
        std::mem::replace(count, count.saturating_sub(1)) == 0
    };
    text.bytes().filter(u8::is_ascii).filter(is_left_over).count()
}

/// The longest run of ASCII in these that JSON leaves as it is, in lower case. Stored claims can be searched for it.
pub(crate) fn plain_run<'t>(texts: impl IntoIterator<Item = &'t [u8]>) -> Option<String> {
    let is_plain = |byte: &u8| matches!(byte, b' '..=b'~') && !matches!(byte, b'"' | b'\\');
    let runs = texts.into_iter().flat_map(|text| text.split(|byte| !is_plain(byte)));
    String::from_utf8(runs.filter(|run| !run.is_empty()).max_by_key(|run| run.len())?.to_ascii_lowercase()).ok()
}

/// Lists some items in backticks, and says how many more there are.
pub fn list_some<T: AsRef<str>>(items: &[T]) -> String {
    const SHOWN: usize = 5;
    let shown: Vec<String> = items.iter().take(SHOWN).map(|item| format!("`{}`", item.as_ref())).collect();
    match items.len().saturating_sub(SHOWN) {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

/// "1 rule", "2 rules", "10,000 rules".
pub fn count(number: impl TryInto<u64>, noun: &str) -> String {
    let number = number.try_into().unwrap_or_default();
    format!("{} {noun}{}", thousands(number), if number == 1 { "" } else { "s" })
}

pub fn thousands(number: u64) -> String {
    if number < 1000 { number.to_string() } else { format!("{},{:03}", thousands(number / 1000), number % 1000) }
}
