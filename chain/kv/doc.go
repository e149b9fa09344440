// Package kv is the built-in application: a replicated map of keys to values, and a
// short model for an application of one's own.
//
// It knows two transactions:
//
//	KEY=VALUE               sets a key, which ends at the first "="
//	validator:HEXKEY=STAKE  gives a validator that stake; 0 removes it
//
// A chain applies the same bytes only once, so the second may end in "#" and any
// text. A query's data is a key, or validator:HEXKEY for a stake.
//
// By default nothing is signed: whoever can submit a transaction can change the
// validators. A genesis whose app_state is {"fixed_validators": true} forbids that, and
// one with {"administrator": "HEXKEY"} takes only a [Change] signed with that key. One
// with {"values": {"KEY": "VALUE"}} starts with those keys set.
package kv
