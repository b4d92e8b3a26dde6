//! A small bank, whose balances never go negative.

use qscale_conductor::protocol::{Application, Block, Draws, Hash, Hasher, StateMachine};

pub const ACCOUNTS: usize = 8;
pub const OPENING_BALANCE: i64 = 100;

/// The text `FROM TO AMOUNT NONCE`. The nonce tells two equal payments apart.
struct Transfer {
    from: usize,
    to: usize,
    amount: i64,
}

impl Transfer {
    fn parse(bytes: &[u8]) -> Option<Self> {
        let words: Vec<_> = str::from_utf8(bytes).ok()?.split(' ').collect();
        let [from, to, amount, _nonce] = words[..] else { return None };
        let account = |word: &str| word.parse().ok().filter(|account| *account < ACCOUNTS);
        let amount = amount.parse().ok().filter(|amount| *amount > 0)?;
        Some(Self { from: account(from)?, to: account(to)?, amount })
    }
}

#[derive(Clone, Debug)]
pub struct Bank {
    pub balances: [i64; ACCOUNTS],
}

impl Default for Bank {
    fn default() -> Self {
        Self { balances: [OPENING_BALANCE; ACCOUNTS] }
    }
}

impl Application for Bank {
    /// Only the form. Whether the money is there depends on the blocks that come first.
    fn valid(&self, transaction: &[u8]) -> bool {
        Transfer::parse(transaction).is_some()
    }
}

impl StateMachine for Bank {
    fn apply(&mut self, block: &Block) {
        let transfers = block.transactions.iter().filter_map(|it| Transfer::parse(it.bytes()));
        for Transfer { from, to, amount } in transfers {
            // An overdraft is committed like any transaction, and changes nothing.
            if self.balances[from] >= amount {
                self.balances[from] -= amount;
                self.balances[to] += amount;
            }
        }
        assert!(self.balances.iter().all(|balance| *balance >= 0), "overdrawn: {self:?}");
        assert_eq!(self.balances.iter().sum::<i64>(), OPENING_BALANCE * ACCOUNTS as i64);
    }

    fn state_hash(&self) -> Hash {
        Hasher::new("bank").with(&self.balances).finish()
    }

    fn snapshot(&self) -> Option<Vec<u8>> {
        Some(self.balances.map(i64::to_le_bytes).concat())
    }

    fn restore(&mut self, snapshot: &[u8]) -> bool {
        let Ok(words) = <[_; ACCOUNTS]>::try_from(snapshot.as_chunks().0) else { return false };
        self.balances = words.map(i64::from_le_bytes);
        true
    }

    /// Amounts are large enough that many transfers would overdraw.
    fn transaction(&self, nonce: u64, draws: &mut Draws) -> Option<Vec<u8>> {
        let [from, to] = [(); 2].map(|()| draws.below(ACCOUNTS as u64));
        let amount = 1 + draws.below(OPENING_BALANCE as u64);
        Some(format!("{from} {to} {amount} {nonce}").into())
    }
}
