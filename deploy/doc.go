// Package deploy has only the tests of the alert rules and the dashboard beside it.
package deploy
