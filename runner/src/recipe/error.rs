//! Errors in a command line or a recipe, shown in place where there is one.

use super::yaml::Place;
use miette::{Diagnostic, GraphicalReportHandler, GraphicalTheme, LabeledSpan, SourceCode};
use std::fmt;

/// Longer lines are not quoted.
const MAX_QUOTED_LINE: usize = 400;

#[derive(Debug)]
pub struct UsageError {
    message: String,
    place: Option<Place>,
    help: Option<String>,
}

impl UsageError {
    pub fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), place: None, help: None }
    }

    pub(super) fn at(self, place: Option<&Place>) -> Self {
        Self { place: self.place.or_else(|| place.cloned()), ..self }
    }

    pub fn help(self, help: impl Into<String>) -> Self {
        Self { help: Some(help.into()), ..self }
    }

    /// For a name that is none of `known`.
    pub(super) fn unknown<'a>(what: &str, name: &str, known: impl IntoIterator<Item = &'a str>) -> Self {
        let (known, name): (Vec<&str>, String) = (known.into_iter().collect(), name.chars().take(100).collect());
        let lowered = name.to_lowercase();
        // A name that lacks its group, as `rob` does, is near too.
        let distance = |other: &&str| {
            strsim::damerau_levenshtein(&lowered, other).min(if other.ends_with(&format!(".{lowered}")) {
                1
            } else {
                usize::MAX
            })
        };
        let nearest = known.iter().copied().min_by_key(distance);
        let help = match nearest.filter(|nearest| distance(nearest) <= name.len().div_ceil(3) || known.len() > 24) {
            Some(nearest) => format!("did you mean `{nearest}`?"),
            None => format!("the choices are {}", known.join(", ")),
        };
        Self::new(format!("unknown {what} `{name}`")).help(help)
    }
}

/// The part of an error that `miette` draws.
#[derive(Debug, thiserror::Error)]
#[error("")]
struct Excerpt<'a>(&'a Place);

impl Diagnostic for Excerpt<'_> {
    fn source_code(&self) -> Option<&dyn SourceCode> {
        Some(&*self.0.file)
    }

    fn labels(&self) -> Option<Box<dyn Iterator<Item = LabeledSpan> + '_>> {
        Some(Box::new(std::iter::once(LabeledSpan::underline(self.0.bytes.clone()))))
    }
}

impl fmt::Display for UsageError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)?;
        if let Some(place) = &self.place {
            let (text, mut excerpt) = (place.file.inner(), String::new());
            let before = text.get(..place.bytes.start).unwrap_or_default();
            let handler = GraphicalReportHandler::new_themed(GraphicalTheme::unicode_nocolor());
            let line = before.matches('\n').count();
            let quotable = text.lines().nth(line).is_some_and(|line| line.len() <= MAX_QUOTED_LINE);
            if quotable && handler.with_context_lines(1).render_report(&mut excerpt, &Excerpt(place)).is_ok() {
                excerpt.lines().skip_while(|line| !line.contains('╭')).try_for_each(|line| write!(f, "\n{line}"))?;
            } else {
                write!(f, "\n  at {}:{}", place.file.name(), line + 1)?;
            }
        }
        self.help.iter().try_for_each(|help| write!(f, "\nhelp: {help}"))
    }
}

impl std::error::Error for UsageError {}
