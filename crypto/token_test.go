package crypto

import (
	"regexp"
	"testing"
)

func TestOnlyTheWrappingTokenUnwraps(t *testing.T) {
	media := newKey(t)
	token := NewToken()
	wrapped := token.Wrap(media)

	if got, err := token.Unwrap(wrapped); err != nil || got.String() != media.String() {
		t.Errorf("got %v, %v, want %v", got, err, media)
	}
	// The ID is stored beside the wrapped key, so it must be of no use.
	storedID := Token(token.derive(purposeID))
	for _, other := range []Token{NewToken(), storedID} {
		if _, err := other.Unwrap(wrapped); err == nil {
			t.Errorf("%q unwrapped it", other)
		}
	}
	if _, err := token.Unwrap(wrapped[:3]); err == nil {
		t.Error("a truncated key was unwrapped")
	}
}

func TestTokenShape(t *testing.T) {
	token := NewToken()
	if !regexp.MustCompile(`^[a-z2-7]{26,}$`).MatchString(string(token)) {
		t.Errorf("token %q is not 128 bits of letters and digits", token)
	}
}

// Links that are already stored are found by this hash.
func TestTokenIDIsStable(t *testing.T) {
	const want = "8156514291a822451e6e9627031691d859a3e08c4e31b7f9e9276cec218445fa"
	if got := Token("lkohnoy3weowqdl7adsdvsnimg").ID(); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestTokenHasOneSpelling(t *testing.T) {
	token := NewToken()
	if token.ID() == (token + "\x00").ID() {
		t.Error("a token with a NUL after it names the same link")
	}
}
