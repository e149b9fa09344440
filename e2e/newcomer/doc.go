// Package newcomer tests a node that joins a pruned chain from a snapshot.
package newcomer
