// Package compat holds the tests of the promise in docs/reference/compatibility.md, and exports
// nothing.
//
// With no build tag, they open home folders that each release wrote. With the tag
// compat, they also build each release from the git history, compare it with this
// tree, and run the two in one network.
package compat
