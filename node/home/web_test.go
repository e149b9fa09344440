package home

import "testing"

func FuzzOrigin(f *testing.F) {
	for text, want := range map[string]Origin{
		" HTTP://Localhost:8080/": "http://localhost:8080", "https://a.example:443": "https://a.example", "http://[::1]:80": "http://[::1]", "*": "*",
		"a.example": "", "localhost:8080": "", "https://*.example": "", "https://a.example/wallet": "", "null": "", "https://é.example": "",
	} {
		if got, err := parseOrigin(text); got != want || (err == nil) != (want != "") {
			f.Errorf("%q gives %q, %v", text, got, err)
		}
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if origin, err := parseOrigin(text); err == nil {
			if again, err := parseOrigin(string(origin)); again != origin {
				t.Fatalf("%q gives %q, and that %q: %v", text, origin, again, err)
			}
		}
	})
}
