//! Settings whose value is one word out of a fixed list.

/// An enum that a scenario spells as one word.
pub trait Keyword: Copy + 'static {
    /// Every choice, in the order that the manual lists them.
    const ALL: &'static [Self];

    /// The word for this choice.
    fn name(self) -> &'static str;

    /// The choice that `word` names exactly.
    fn from_name(word: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|choice| choice.name() == word)
    }
}

/// Declares an enum together with its spellings, so that reading and writing cannot disagree.
macro_rules! keywords {
    ($(#[$doc:meta])* $name:ident { $($(#[$item_doc:meta])* $item:ident = $word:literal,)+ }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $name {
            $($(#[$item_doc])* $item,)+
        }

        impl $crate::Keyword for $name {
            const ALL: &'static [Self] = &[$(Self::$item),+];

            fn name(self) -> &'static str {
                match self {
                    $(Self::$item => $word,)+
                }
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad($crate::Keyword::name(*self))
            }
        }
    };
}

pub(crate) use keywords;
