package keyring

import (
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ProtonMail/go-crypto/openpgp/packet"
	openpgp "github.com/ProtonMail/go-crypto/openpgp/v2"

	"cmmail/internal/network/safehttp"
	"cmmail/internal/testenv"
	"cmmail/internal/testenv/teststore"
)

const bob = "bob@far.test"

// newKey returns a public OpenPGP key that was made a day ago. With a lifetime of 0 it does not expire.
func newKey(t *testing.T, addr string, lifetime time.Duration) []byte {
	t.Helper()
	entity, err := openpgp.NewEntity("", "", addr, &packet.Config{
		Algorithm:       packet.PubKeyAlgoEdDSA,
		KeyLifetimeSecs: uint32(lifetime.Seconds()),
		Time:            func() time.Time { return time.Now().AddDate(0, 0, -1) },
	})
	testenv.Check(t, err)
	var public bytes.Buffer
	testenv.Check(t, entity.Serialize(&public))
	return public.Bytes()
}

// An answer is what a host does with any request. The zero value is a host that does not exist.
type answer struct {
	status int
	body   []byte
	err    error
}

func serves(key []byte) answer {
	return answer{status: http.StatusOK, body: key}
}

// A fakeDirectory answers for the two hosts of a Web Key Directory, without a network.
type fakeDirectory struct {
	advanced answer
	direct   answer
}

func (d fakeDirectory) RoundTrip(r *http.Request) (*http.Response, error) {
	a := d.direct
	if strings.HasPrefix(r.URL.Host, "openpgpkey.") {
		a = d.advanced
	}
	switch {
	case a.err != nil:
		return nil, a.err
	case a.status == 0:
		return nil, &net.DNSError{Name: r.URL.Host, IsNotFound: true}
	default:
		return &http.Response{StatusCode: a.status, Body: io.NopCloser(bytes.NewReader(a.body))}, nil
	}
}

func (d fakeDirectory) client() *safehttp.Client {
	return &safehttp.Client{HTTP: &http.Client{Transport: d}}
}

func checkFinds(t *testing.T, keyring Keyring, addr string, want []byte) {
	t.Helper()
	key, err := keyring.Find(t.Context(), addr)
	if err != nil {
		t.Errorf("%s: %v", addr, err)
	} else if !bytes.Equal(key.Data, want) {
		t.Errorf("%s: found the key of %v", addr, key.Addresses)
	}
}

func TestImportedKeysComeFirst(t *testing.T) {
	store := teststore.Open(t).Store
	published := newKey(t, bob, 0)
	imported := newKey(t, "any@name.test", 0)
	tagged := newKey(t, "bob+work@far.test", 0)
	keyring := Keyring{Store: store, Directory: fakeDirectory{advanced: serves(published)}.client()}

	testenv.Check(t, Import(store, map[string][]byte{bob: imported, "bob+work@far.test": tagged}))
	checkFinds(t, keyring, "Bob@FAR.test", imported)
	checkFinds(t, keyring, "Bob+Work@far.test", tagged)
	checkFinds(t, keyring, "bob+home@far.test", imported)

	testenv.Check(t, Import(store, map[string][]byte{bob: nil}))
	checkFinds(t, keyring, bob, published)
	all, err := AllImported(store)
	testenv.Check(t, err)
	if len(all) != 1 || !bytes.Equal(all["bob+work@far.test"], tagged) {
		t.Errorf("%d keys are left, want only the tagged one", len(all))
	}
}

func TestExpiredImportIsNotReplacedFromTheDirectory(t *testing.T) {
	store := teststore.Open(t).Store
	testenv.Check(t, Import(store, map[string][]byte{bob: newKey(t, bob, time.Hour)}))
	keyring := Keyring{Store: store, Directory: fakeDirectory{advanced: serves(newKey(t, bob, 0))}.client()}
	if _, err := keyring.Find(t.Context(), bob); !errors.Is(err, ErrNoKey) {
		t.Errorf("got %v, want ErrNoKey", err)
	}
}

func TestNoKeyWithoutADirectory(t *testing.T) {
	keyring := Keyring{Store: teststore.Open(t).Store}
	if _, err := keyring.Find(t.Context(), bob); !errors.Is(err, ErrNoKey) {
		t.Errorf("got %v, want ErrNoKey", err)
	}
}

func TestDirectMethodAndChoiceOfKey(t *testing.T) {
	current := newKey(t, bob, 0)
	published := bytes.Join([][]byte{newKey(t, "eve@far.test", 0), newKey(t, bob, time.Hour), current}, nil)
	keyring := Keyring{Store: teststore.Open(t).Store, Directory: fakeDirectory{direct: serves(published)}.client()}
	checkFinds(t, keyring, bob, current)
}

func TestDirectoryFailures(t *testing.T) {
	store := teststore.Open(t).Store
	// The direct method would succeed, and must not be tried.
	direct := serves(newKey(t, bob, 0))
	untrusted := &tls.CertificateVerificationError{Err: errors.New("unknown authority")}

	tests := []struct {
		advanced  answer
		want      string
		permanent bool
	}{
		{advanced: answer{status: http.StatusNotFound}, want: "publishes none", permanent: true},
		{advanced: answer{err: syscall.ECONNREFUSED}, want: "publishes none", permanent: true},
		{advanced: answer{err: untrusted}, want: "cannot be used", permanent: true},
		{advanced: answer{status: http.StatusForbidden}, want: "cannot be used", permanent: true},
		{advanced: serves(newKey(t, "eve@far.test", 0)), want: "for another address", permanent: true},
		{advanced: serves(newKey(t, bob, time.Hour)), want: "has expired", permanent: true},
		{advanced: serves([]byte("<html>")), want: "neither an OpenPGP key", permanent: true},
		{advanced: answer{status: http.StatusServiceUnavailable}, want: "does not answer"},
		{advanced: answer{err: &net.DNSError{IsTimeout: true}}, want: "does not answer"},
	}
	for _, test := range tests {
		keyring := Keyring{Store: store, Directory: fakeDirectory{advanced: test.advanced, direct: direct}.client()}
		_, err := keyring.Find(t.Context(), bob)
		if !strings.Contains(fmt.Sprint(err), test.want) || errors.Is(err, ErrNoKey) != test.permanent {
			t.Errorf("got %v, want %q with permanent %v", err, test.want, test.permanent)
		}
	}
}

// This is the example in §3.1 of the draft.
func TestDirectoryURLs(t *testing.T) {
	const file = "hu/iy9q119eutrkn8s1mk4r39qejnbu3n5q?l=Joe.Doe"
	advanced, direct := directoryURLs("Joe.Doe@Example.ORG")
	if want := "https://openpgpkey.example.org/.well-known/openpgpkey/example.org/" + file; advanced != want {
		t.Errorf("got %s, want %s", advanced, want)
	}
	if want := "https://example.org/.well-known/openpgpkey/" + file; direct != want {
		t.Errorf("got %s, want %s", direct, want)
	}
}
