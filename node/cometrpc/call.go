package cometrpc

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
)

const (
	// maxNameSize is for a call's id and its method, as JSON. Each event repeats its subscription's id.
	maxNameSize = 256
	// maxParameters is over twice what any method takes.
	maxParameters = 16
	// maxNestedSize is for a parameter that is itself an array or an object. No method served has one.
	maxNestedSize = 16 << 10
)

// A rawCall is a JSON-RPC call whose parts are not yet decoded.
type rawCall struct {
	Version json.RawMessage `json:"jsonrpc,omitempty"`
	ID      json.RawMessage `json:"id,omitempty"`
	Method  json.RawMessage `json:"method,omitempty"`
	Params  json.RawMessage `json:"params"`
}

// vet returns a call in a form that CometBFT's server can decode in about its own size. That
// server takes fifty times as much for a long list, repeats it in its error, and fails on a call
// with no "params". What is not JSON is returned as it is, for that server to say so.
func vet(body []byte) (vetted []byte, method string, err error) {
	var c rawCall
	if err := json.Unmarshal(trim(body), &c); errors.As(err, new(*json.SyntaxError)) {
		return body, "", nil
	} else if err != nil {
		return nil, "", errors.New("a call is a JSON object")
	}
	if max(len(c.Version), len(c.ID), len(c.Method)) > maxNameSize {
		return nil, "", fmt.Errorf("a call's id and method may have %d bytes each", maxNameSize)
	}
	if c.Params == nil {
		c.Params = json.RawMessage("{}")
	}
	if err := checkParameters(c.Params); err != nil {
		return nil, "", err
	}
	_ = json.Unmarshal(c.Method, &method) // the server refuses one that is not text
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	err = encoder.Encode(c)
	return out.Bytes(), method, err
}

func checkParameters(params json.RawMessage) error {
	decoder := json.NewDecoder(bytes.NewReader(params))
	start, _ := decoder.Token() // it is JSON
	if _, isList := start.(json.Delim); !isList {
		return nil
	}
	for count := 0; decoder.More(); count++ {
		if count == maxParameters {
			return fmt.Errorf("a call may have %d parameters", maxParameters)
		}
		if start == json.Delim('{') {
			_, _ = decoder.Token() // its name
		}
		var value json.RawMessage
		if err := decoder.Decode(&value); err != nil {
			return err
		} else if (value[0] == '[' || value[0] == '{') && len(value) > maxNestedSize {
			return fmt.Errorf("a parameter that is an array or an object may have %d bytes", maxNestedSize)
		}
	}
	return nil
}

// trim takes spaces and a byte-order mark off the start, as of a file that is posted.
func trim(text []byte) []byte { return bytes.TrimLeft(text, "\ufeff \t\r\n") }
