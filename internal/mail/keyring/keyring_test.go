package keyring

import "testing"

// The example of the draft's §3.1.
func TestDirectoryURLs(t *testing.T) {
	const name = "hu/iy9q119eutrkn8s1mk4r39qejnbu3n5q?l=Joe.Doe"
	advanced, direct := directoryURLs("Joe.Doe@Example.ORG")
	if advanced != "https://openpgpkey.example.org/.well-known/openpgpkey/example.org/"+name || direct != "https://example.org/.well-known/openpgpkey/"+name {
		t.Error(advanced, direct)
	}
}
