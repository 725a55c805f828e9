//! Paths into an item, and along its edges.

use super::scanner::{Scanner, is_in_word};
use super::{At, Edges, Expr, Path, Result, Root, Segment, Term};

type Segments = Vec<(At, Segment)>;

impl Scanner<'_> {
    /// After `IN`, or at a bare name.
    pub fn path(&mut self, at: At, root: Root) -> Result<Expr> {
        let (level, mut segments) = (self.level, Vec::new());
        if root == Root::Subject {
            self.field(&mut segments)?;
        }
        loop {
            let at = self.here();
            if self.take_adjacent("[") {
                segments.push((at, self.subscript()?));
            } else if self.take_adjacent(".") || self.rest().starts_with("?(") {
                self.field(&mut segments)?;
            } else {
                break;
            }
            self.deeper()?;
        }
        self.level = level;
        Ok(Expr { at, term: Term::Path(Path { root, segments }) })
    }

    fn subscript(&mut self) -> Result<Segment> {
        let segment =
            match [("*", Segment::Items), ("@", Segment::CurrentItem)].into_iter().find(|it| self.take(it.0))
            {
                Some((_, segment)) => segment,
                None => Segment::Index(self.integer("`*`, `@` or an index")?),
            };
        self.expect("]").map(|()| segment)
    }

    fn field(&mut self, segments: &mut Segments) -> Result<()> {
        let at = self.next();
        if let Some(is_outgoing) = self.edge_direction() {
            return self.edges(at, is_outgoing, segments);
        }
        let signs =
            [("*", Segment::Attributes(None)), ("@", Segment::CurrentAttribute), ("name()", Segment::Key)];
        let segment = match signs.into_iter().find(|it| self.take_adjacent(it.0)) {
            Some((_, segment)) => segment,
            None => match self.test()? {
                Some(test) => Segment::Attributes(Some(test.into())),
                None => Segment::Name(self.name()?),
            },
        };
        segments.push((at, segment));
        Ok(())
    }

    /// Takes `_e`, `_>e` or `_<e`, but not the start of a name such as `_extra`.
    pub fn edge_direction(&mut self) -> Option<Option<bool>> {
        let (sign, direction) =
            [("_e", None), ("_>e", Some(true)), ("_<e", Some(false))].into_iter().find(|(sign, _)| {
                self.rest()
                    .strip_prefix(sign)
                    .is_some_and(|after| !after.strip_prefix('_').unwrap_or(after).starts_with(is_in_word))
            })?;
        self.take_adjacent(sign).then_some(direction)
    }

    fn edges(&mut self, at: At, is_outgoing: Option<bool>, segments: &mut Segments) -> Result<()> {
        let reaches_far_end = if self.take_adjacent("[@]") {
            segments.push((at, Segment::CurrentEdge));
            self.take_adjacent("_")
        } else {
            let (edge_test, early_hops, goes_on) = (self.test()?, self.hops()?, self.take_adjacent("_"));
            let mut edges =
                Edges { is_outgoing, edge_test, vertex_test: None, hops: early_hops, end_test: None };
            if goes_on {
                edges.vertex_test = self.test()?;
                edges.hops = if early_hops.is_some() { early_hops } else { self.hops()? };
                edges.end_test = self.test()?;
            }
            let reaches_far_end = goes_on || edges.hops.is_some();
            edges.hops = edges.hops.filter(|it| *it != (1, Some(1)));
            segments.push((at, Segment::Edges(edges.into())));
            reaches_far_end
        };
        if self.rest().starts_with("?(") {
            return Err(self
                .here()
                .mistake("a condition cannot stand here")
                .remedy("put it on the step that begins the iteration"));
        }
        segments.extend(reaches_far_end.then_some((at, Segment::FarEnd)));
        // The paper also leaves out the dot.
        if reaches_far_end && self.rest().starts_with(is_in_word) {
            segments.push((self.here(), Segment::Name(self.name()?)));
        }
        Ok(())
    }

    fn test(&mut self) -> Result<Option<Expr>> {
        self.take_adjacent("?(").then(|| self.bracketed()).transpose()
    }

    fn hops(&mut self) -> Result<Option<(u32, Option<u32>)>> {
        let at = self.here();
        if !self.take_adjacent("[") {
            return Ok(None);
        }
        let least: u32 = self.integer("the least number of hops")?;
        self.expect(",")?;
        let most = if self.take("*") { None } else { Some(self.integer("the most hops, or `*`")?) };
        self.expect("]")?;
        match most.is_some_and(|it| it < least.max(1)) {
            true => Err(at.mistake("the most hops must be at least 1, and no fewer than the least")),
            false => Ok(Some((least, most))),
        }
    }
}
