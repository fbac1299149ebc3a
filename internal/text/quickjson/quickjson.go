// Package quickjson decodes JSON where that is much of what a command costs.
package quickjson

import (
	jsonv2 "github.com/go-json-experiment/json"
	jsonv1 "github.com/go-json-experiment/json/v1"
)

var onePass = jsonv2.JoinOptions(jsonv1.DefaultOptionsV1(), jsonv1.ReportErrorsWithLegacySemantics(false))

// Unmarshal has the successor of encoding/json read as that one does, in half the time. It does
// not check the whole text first, so after an error it may have filled in a part of into.
func Unmarshal[T any](text []byte, into *T) error { return jsonv2.Unmarshal(text, into, onePass) }
