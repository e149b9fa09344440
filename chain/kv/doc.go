// Package kv is the built-in application: a replicated map of keys to values, and a
// short model for an application of one's own.
//
// It knows two transactions:
//
//	KEY=VALUE               sets a key, which ends at the first "="
//	validator:HEXKEY=STAKE  gives a validator that stake; 0 removes it
//
// The second may end in "#" and any text, since a chain of genesis version 1 applies the
// same bytes only once. A query's data is a key, or validator:HEXKEY for a stake. From
// version 2 the state is a store of package merkle, which proves its answers.
//
// By default nothing is signed: whoever can submit a transaction can change the
// validators. A genesis whose app_state is {"fixed_validators": true} forbids that, and
// one with {"administrator": "HEXKEY"} takes only a [Change] signed with that key. One
// with {"values": {"KEY": "VALUE"}} starts with those keys set.
package kv
