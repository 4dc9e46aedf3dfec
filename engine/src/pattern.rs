//! Regular expressions that match whole values, and an index that finds the few that could match one.

use std::{borrow::Cow, collections::BTreeSet, sync::OnceLock};

use foldhash::HashMap;
use regex_automata::{PatternID, meta::Regex};
use regex_syntax::hir::{
    Capture, Class, ClassUnicode, ClassUnicodeRange, Hir, HirKind, Look,
    literal::{ExtractKind, Extractor},
};

const MAX_COMPILED_BYTES: usize = 4 * 1024 * 1024;
/// A pattern of no more [`weight`] than this is taken to fit, without compiling it to find out.
const MAX_UNCHECKED_WEIGHT: usize = 20_000;
/// Unicode case folding equates the long s with `s` and the Kelvin sign with `k`. Each is swapped for a letter that
/// has no case and the same length in bytes, so capture offsets still fit the real value.
const LOOK_ALIKES: [(char, &str); 2] = [('\u{017F}', "\u{0138}"), ('\u{212A}', "\u{1D0B}")];

/// It is checked when it is made, and compiled once, when a value first needs it. With all of Unicode, `\w{3,20}` compiles
/// to over a megabyte, so ASCII values, which are nearly all, have a form of their own.
#[derive(Debug)]
pub(crate) struct Pattern {
    source: String,
    ignore_case: bool,
    for_ascii: OnceLock<Regex>,
    for_unicode: OnceLock<Regex>,
    affixes: Option<Affixes>,
}

/// Every value that matches starts, or ends, with one of these, once its ASCII letters are in lower case.
#[derive(Debug)]
struct Affixes {
    are_suffixes: bool,
    texts: Vec<Vec<u8>>,
}

impl Pattern {
    /// The error completes a sentence that starts with the field's name.
    pub fn new(source: &str, ignore_case: bool) -> Result<Self, String> {
        let unusable = |error: &dyn std::error::Error| {
            let message = error.to_string();
            let cause = message.lines().last().unwrap_or_default().trim_start_matches("error: ");
            format!("is not a usable pattern: {cause}")
        };
        let source = mask_look_alikes(source).into_owned();
        let hir = parse(&source, ignore_case).map_err(|error| unusable(&error))?;
        if weight(&hir) > MAX_UNCHECKED_WEIGHT {
            let mut whole = regex::RegexBuilder::new(&source);
            let whole = whole.case_insensitive(ignore_case).dot_matches_new_line(true);
            whole.size_limit(MAX_COMPILED_BYTES).build().map_err(|error| unusable(&error))?;
        }
        let (for_ascii, for_unicode) = Default::default();
        let pattern = Self { source, ignore_case, for_ascii, for_unicode, affixes: Affixes::of(&hir) };
        // Every value will need it, and the first may come while others are waiting.
        if pattern.affixes.is_none() {
            pattern.for_ascii();
        }
        Ok(pattern)
    }

    pub fn source(&self) -> &str {
        &self.source
    }

    /// The position of the capture group that has this number or name.
    pub fn group(&self, name: &str) -> Option<usize> {
        let groups = self.for_ascii().group_info();
        let by_number = name.parse().ok().filter(|index| *index < groups.group_len(PatternID::ZERO));
        by_number.or_else(|| groups.to_index(PatternID::ZERO, name))
    }

    fn parsed(&self) -> Hir {
        parse(&self.source, self.ignore_case).expect("it has been parsed before")
    }

    fn for_ascii(&self) -> &Regex {
        let only_ascii = |class: &mut ClassUnicode| class.intersect(&chars('\0', '\x7F'));
        self.for_ascii.get_or_init(|| compile(rewrite(&self.parsed(), &|bytes| Hir::literal(bytes), &only_ascii), true))
    }

    /// `None` if the value cannot match.
    fn regex_for(&self, masked: &str) -> Option<&Regex> {
        self.affixes.as_ref().is_none_or(|it| it.fit(masked)).then(|| match masked.is_ascii() {
            true => self.for_ascii(),
            false => self.for_unicode.get_or_init(|| compile(self.parsed(), false)),
        })
    }

    pub fn is_match(&self, value: &str) -> bool {
        let masked = mask_look_alikes(value);
        self.regex_for(&masked).is_some_and(|regex| regex.is_match(&*masked))
    }

    /// The text of each capture group, or nothing if the value does not match. A group that took no part is empty.
    pub fn captures<'v>(&self, value: &'v str) -> Vec<&'v str> {
        let masked = mask_look_alikes(value);
        let Some(regex) = self.regex_for(&masked) else { return Vec::new() };
        let mut captures = regex.create_captures();
        regex.captures(&*masked, &mut captures);
        captures.iter().map(|group| group.map_or("", |group| &value[group.range()])).collect()
    }
}

fn parse(source: &str, ignore_case: bool) -> Result<Hir, Box<regex_syntax::Error>> {
    let mut parser = regex_syntax::ParserBuilder::new();
    parser.case_insensitive(ignore_case).dot_matches_new_line(true).build().parse(source).map_err(Box::new)
}

/// The lazy DFA is quicker, but needs the pattern backwards too, which for Unicode is most of its size.
fn compile(hir: Hir, with_lazy_dfa: bool) -> Regex {
    let config = Regex::config().hybrid(with_lazy_dfa).dfa(false).onepass(false).auto_prefilter(false);
    let whole = Hir::concat(vec![Hir::look(Look::Start), hir, Hir::look(Look::End)]);
    Regex::builder()
        .configure(config.nfa_size_limit(None))
        .build_from_hir(&whole)
        .expect("only a limit on its size could stop it")
}

/// How many parts it has, with each range of a class as one, and its repetitions written out.
fn weight(hir: &Hir) -> usize {
    let own = match hir.kind() {
        HirKind::Literal(literal) => literal.0.len(),
        HirKind::Class(Class::Unicode(class)) => class.ranges().len(),
        HirKind::Class(Class::Bytes(class)) => class.ranges().len(),
        _ => 1,
    };
    let times = if let HirKind::Repetition(it) = hir.kind() { it.max.unwrap_or(it.min).max(1) } else { 1 };
    hir.kind().subs().iter().map(weight).fold(own.max(1), usize::saturating_add).saturating_mul(times as usize)
}

fn chars(first: char, last: char) -> ClassUnicode {
    ClassUnicode::new([ClassUnicodeRange::new(first, last)])
}

/// The same structure, with other literals and classes.
fn rewrite(hir: &Hir, literal: &impl Fn(&[u8]) -> Hir, class: &impl Fn(&mut ClassUnicode)) -> Hir {
    let part = |hir: &Hir| rewrite(hir, literal, class);
    match hir.kind() {
        HirKind::Empty | HirKind::Look(_) => hir.clone(),
        HirKind::Literal(bytes) => literal(&bytes.0),
        HirKind::Class(given) => {
            let mut members = match given {
                Class::Unicode(members) => members.clone(),
                // The parser allows only ASCII in a class of bytes.
                Class::Bytes(members) => members.to_unicode_class().unwrap_or_else(ClassUnicode::empty),
            };
            class(&mut members);
            Hir::class(Class::Unicode(members))
        }
        HirKind::Repetition(it) => Hir::repetition(it.with(part(&it.sub))),
        HirKind::Capture(it) => {
            Hir::capture(Capture { index: it.index, name: it.name.clone(), sub: Box::new(part(&it.sub)) })
        }
        HirKind::Concat(parts) => Hir::concat(parts.iter().map(part).collect()),
        HirKind::Alternation(parts) => Hir::alternation(parts.iter().map(part).collect()),
    }
}

impl Affixes {
    /// Prefixes or suffixes, whichever are longer.
    fn of(hir: &Hir) -> Option<Self> {
        let lower_case = rewrite(hir, &|bytes| Hir::literal(bytes.to_ascii_lowercase()), &|class| {
            let mut capitals = chars('A', 'Z');
            capitals.intersect(class);
            capitals.case_fold_simple();
            class.union(&capitals);
            class.difference(&chars('A', 'Z'));
            LOOK_ALIKES.iter().for_each(|(sign, _)| class.difference(&chars(*sign, *sign)));
        });
        let extract = |kind: ExtractKind| {
            let are_suffixes = kind.is_suffix();
            let found = Extractor::new().kind(kind).limit_class(2).limit_total(32).extract(&lower_case);
            let texts = found.literals()?.iter().map(|literal| literal.as_bytes().to_vec()).collect();
            Some((found.min_literal_len().filter(|length| *length > 0)?, Self { are_suffixes, texts }))
        };
        let both = [ExtractKind::Suffix, ExtractKind::Prefix].into_iter().filter_map(extract);
        both.max_by_key(|(shortest, _)| *shortest).map(|(_, affixes)| affixes)
    }

    fn fit(&self, masked: &str) -> bool {
        let has =
            |text: &Vec<u8>| end(masked, text.len(), self.are_suffixes).is_some_and(|it| it.eq_ignore_ascii_case(text));
        self.texts.iter().any(has)
    }
}

/// The first or the last so many bytes.
fn end(value: &str, length: usize, is_suffix: bool) -> Option<&[u8]> {
    let rest = value.len().checked_sub(length)?;
    Some(if is_suffix { &value.as_bytes()[rest..] } else { &value.as_bytes()[..length] })
}

fn mask_look_alikes(value: &str) -> Cow<'_, str> {
    let mut masked = Cow::Borrowed(value);
    for (sign, stand_in) in LOOK_ALIKES.into_iter().filter(|(sign, _)| !value.is_ascii() && value.contains(*sign)) {
        masked = masked.replace(sign, stand_in).into();
    }
    masked
}

/// Patterns by their prefixes and suffixes. Each is known by a number of the caller's.
#[derive(Debug, Clone, Default)]
pub(crate) struct PatternIndex {
    by_affix: HashMap<Vec<u8>, Vec<(usize, bool)>>,
    /// The lengths that prefixes have, and that suffixes have.
    lengths: BTreeSet<(usize, bool)>,
    /// Those that could match anything.
    others: Vec<usize>,
}

impl PatternIndex {
    /// No pattern stands for one that matches everything.
    pub fn insert(&mut self, number: usize, pattern: Option<&Pattern>) {
        let Some(Affixes { are_suffixes, texts }) = pattern.and_then(|it| it.affixes.as_ref()) else {
            return self.others.push(number);
        };
        for text in texts {
            self.lengths.insert((text.len(), *are_suffixes));
            self.by_affix.entry(text.clone()).or_default().push((number, *are_suffixes));
        }
    }

    pub fn all(&self) -> impl Iterator<Item = usize> {
        self.by_affix.values().flatten().map(|(number, _)| *number).chain(self.others.iter().copied())
    }

    /// Adds those that could match one of the values, perhaps more than once.
    pub fn find(&self, values: &[String], found: &mut Vec<usize>) {
        found.extend(&self.others);
        let mut seen = BTreeSet::new();
        for value in values.iter().take_while(|_| !self.lengths.is_empty()) {
            let value = mask_look_alikes(value).to_ascii_lowercase();
            for (length, is_suffix) in self.lengths.iter().copied() {
                if let Some((affix, numbers)) =
                    end(&value, length, is_suffix).and_then(|it| self.by_affix.get_key_value(it))
                    && seen.insert((affix, is_suffix))
                {
                    found.extend(numbers.iter().filter(|(_, side)| *side == is_suffix).map(|(number, _)| number));
                }
            }
        }
    }
}
