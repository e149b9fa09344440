// Package clients tests package client against whole nodes and their HTTP servers, in virtual
// time: under faults, behind a lying proxy and over a line that breaks. -v prints the figures,
// and -seeds N tries more histories.
package clients
