//go:build compat && unix

package compat

import (
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
)

// addOpenAPI covers the answers that are hard to bring about, such as evidence. The
// API's own tests hold its description against what it does answer.
func (s surface) addOpenAPI(t *testing.T, text []byte) {
	doc, err := openapi3.NewLoader().LoadFromData(text)
	if err != nil {
		t.Fatalf("/openapi.json: %v", err)
	}
	for path, item := range doc.Paths.Map() {
		for method, operation := range item.Operations() {
			route := method + " " + path
			for _, p := range slices.Concat(item.Parameters, operation.Parameters) {
				s.add("openapi %s takes %s in its %s", route, p.Value.Name, p.Value.In)
				if !p.Value.Required {
					s.add("openapi %s does without %s", route, p.Value.Name)
				}
			}
			if body := operation.RequestBody; body != nil {
				s.addContent(route+" request", body.Value.Content)
			}
			for status, response := range operation.Responses.Map() {
				s.add("openapi %s answers %s", route, status)
				s.addContent(route+" "+status, response.Value.Content)
			}
		}
	}
}

func (s surface) addContent(source string, content openapi3.Content) {
	for name, media := range content {
		s.add("openapi %s is %s", source, name)
		s.addSchema(source+": ", media.Schema)
	}
}

func (s surface) addSchema(path string, ref *openapi3.SchemaRef) {
	if ref == nil {
		return
	}
	schema := ref.Value
	s.add("openapi %s is %s", path, strings.Join(schema.Type.Slice(), " or "))
	for _, value := range schema.Enum {
		s.add("openapi %s may be %v", path, value)
	}
	for _, name := range schema.Required {
		s.add("openapi %s.%s is always there", path, name)
	}
	for name, property := range schema.Properties {
		s.addSchema(path+"."+name, property)
	}
	s.addSchema(path+"[]", schema.Items)
}
