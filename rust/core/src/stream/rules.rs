//! The form of a conformance rule. Each codec's checker lists its own rules.

/// How much it matters that a rule is broken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Severity {
    Error,
    /// The stream departs from the standard in a way that harms no decoder.
    Warning,
}

impl Severity {
    pub fn name(self) -> &'static str {
        match self {
            Self::Error => "error",
            Self::Warning => "warning",
        }
    }
}

/// A rule of any codec's checker.
pub trait ConformanceRule: Copy + Ord + 'static {
    /// Every rule of the codec.
    const ALL: &[Self];

    /// Returns the name that reports use. It never changes.
    fn id(self) -> &'static str;

    fn severity(self) -> Severity;

    /// Returns the clause of the codec's standard that states the rule.
    fn clause(self) -> &'static str;

    /// Says what is wrong with a stream that breaks the rule.
    fn summary(self) -> &'static str;
}

/// Defines a codec's `enum Rule` from lines of the form `Name: "id", Severity, "clause", "summary";`.
///
/// The methods are inherent too, so that callers need not import [`ConformanceRule`].
macro_rules! rules {
    ($($name:ident: $id:literal, $severity:ident, $clause:literal, $summary:literal;)*) => {
        /// A way in which a stream can depart from the standard.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub enum Rule {
            $(#[doc = $summary] $name,)*
        }

        impl Rule {
            pub const ALL: &[Self] = &[$(Self::$name,)*];

            /// Returns the name that reports use. It never changes.
            pub fn id(self) -> &'static str {
                [$($id,)*][self as usize]
            }

            pub fn severity(self) -> $crate::stream::Severity {
                [$($crate::stream::Severity::$severity,)*][self as usize]
            }

            /// Returns the clause of the standard that states the rule.
            pub fn clause(self) -> &'static str {
                [$($clause,)*][self as usize]
            }

            /// Says what is wrong with a stream that breaks the rule.
            pub fn summary(self) -> &'static str {
                [$($summary,)*][self as usize]
            }
        }

        impl $crate::stream::ConformanceRule for Rule {
            const ALL: &[Self] = Self::ALL;

            fn id(self) -> &'static str {
                self.id()
            }

            fn severity(self) -> $crate::stream::Severity {
                self.severity()
            }

            fn clause(self) -> &'static str {
                self.clause()
            }

            fn summary(self) -> &'static str {
                self.summary()
            }
        }
    };
}

pub(crate) use rules;
