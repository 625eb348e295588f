//! Weights from which one can be drawn, and one changed, in logarithmic time.

/// A complete binary tree in one array: node 1 is the root, and node k is the sum of nodes 2k and 2k + 1.
///
/// A sum is always added afresh, so no rounding builds up and a weight of 1e-20 is not lost beside one of 1.
pub(super) struct SumTree {
    nodes: Vec<f64>,
    first_leaf: usize,
}

impl SumTree {
    /// This many weights of 0.
    pub(super) fn new(weights: usize) -> Self {
        let first_leaf = weights.next_power_of_two();
        Self { nodes: vec![0.0; 2 * first_leaf], first_leaf }
    }

    #[inline]
    pub(super) fn total(&self) -> f64 {
        self.nodes[1]
    }

    #[inline]
    pub(super) fn set(&mut self, index: usize, weight: f64) {
        let (mut node, mut sum) = (self.first_leaf + index, weight);
        if self.nodes[node] == weight {
            return;
        }
        while node > 1 {
            self.nodes[node] = sum;
            sum += self.nodes[node ^ 1];
            node /= 2;
        }
        self.nodes[1] = sum;
    }

    /// The index of the weight that lies this `share` of the way through the total. That weight is never 0.
    #[inline]
    pub(super) fn find(&self, share: f64) -> usize {
        let (mut node, mut rest) = (1, share * self.total());
        while node < self.first_leaf {
            let (left, right) = (self.nodes[2 * node], self.nodes[2 * node + 1]);
            // Which way it goes cannot be predicted, so there is no branch.
            let goes_right = (rest >= left) & (right > 0.0);
            rest -= left * f64::from(goes_right);
            node = 2 * node + usize::from(goes_right);
        }
        node - self.first_leaf
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_weight_has_its_share_and_a_zero_has_none() {
        let mut tree = SumTree::new(5);
        for (index, weight) in [(0, 1e30), (1, 1.0), (3, 3.0), (0, 0.0)] {
            tree.set(index, weight);
        }
        assert_eq!(tree.total(), 4.0);
        assert_eq!([0.0, 0.24, 0.25, 1.0].map(|share| tree.find(share)), [1, 1, 3, 3]);
    }
}
