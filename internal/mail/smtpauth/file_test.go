package smtpauth

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"golang.org/x/crypto/bcrypt"

	"cmmail/internal/testenv"
)

const alice = "alice@sender.test"

func writeUsers(t *testing.T, text string) File {
	t.Helper()
	path := filepath.Join(t.TempDir(), "users")
	testenv.Check(t, os.WriteFile(path, []byte(text), 0o600))
	return File(path)
}

// cheapHash is quicker to check than a hash that Set makes.
func cheapHash(t *testing.T, password string) string {
	t.Helper()
	hash, err := bcrypt.GenerateFromPassword([]byte(password), bcrypt.MinCost)
	testenv.Check(t, err)
	return string(hash)
}

func TestFileFromAWindowsEditor(t *testing.T) {
	hash := cheapHash(t, "secret")
	file := writeUsers(t, "\ufeffAlice@Sender.test:"+hash+"\r\n\r\n#bob@sender.test:"+hash+"\r\nno colon")

	users, err := file.Users()
	if err != nil || !slices.Equal(users, []string{alice}) {
		t.Errorf("got %q, %v", users, err)
	}
	if err := file.check(alice, "secret"); err != nil {
		t.Error(err)
	}
}

func TestSetMakesTheFile(t *testing.T) {
	file := File(filepath.Join(t.TempDir(), "new", "users"))
	if existed, err := file.Set(alice, "secret"); existed || err != nil {
		t.Fatalf("got %v, %v", existed, err)
	}
	if err := file.check(alice, "secret"); err != nil {
		t.Error(err)
	}
	info, err := os.Stat(string(file))
	testenv.Check(t, err)
	if info.Mode().Perm()&0o077 != 0 {
		t.Errorf("others can read the hashes: the mode is %v", info.Mode())
	}
}

func TestSetReplacesThePassword(t *testing.T) {
	file := writeUsers(t, alice+":"+cheapHash(t, "old")+"\n")
	if existed, err := file.Set(alice, "new"); !existed || err != nil {
		t.Fatalf("got %v, %v", existed, err)
	}
	if err := file.check(alice, "old"); !errors.Is(err, errWrongPassword) {
		t.Errorf("the old password: got %v", err)
	}
}

func TestSetRefusesWhatBcryptCannotHold(t *testing.T) {
	file := writeUsers(t, "")
	for _, password := range []string{"", strings.Repeat("x", maxPassword+1)} {
		if _, err := file.Set(alice, password); err == nil {
			t.Errorf("a password of %d bytes was set", len(password))
		}
	}
}

func TestRemoveKeepsTheOtherLines(t *testing.T) {
	file := writeUsers(t, "# Staff\r\nalice@sender.test:a\nbob@sender.test:b\nALICE@sender.test:c\n# End")
	for _, want := range []bool{true, false} {
		if existed, err := file.Remove(alice); existed != want || err != nil {
			t.Errorf("got %v, %v, want %v", existed, err, want)
		}
	}
	if got := string(testenv.Read(t, string(file))); got != "# Staff\nbob@sender.test:b\n# End\n" {
		t.Errorf("got %q", got)
	}
}

func TestConcurrentChangesAreAllKept(t *testing.T) {
	const count = 8
	file := writeUsers(t, "")
	var changes sync.WaitGroup
	for i := range count {
		changes.Go(func() {
			user := fmt.Sprintf("user%d@sender.test", i)
			if _, err := file.replace(user, user+":hash\n"); err != nil {
				t.Error(err)
			}
		})
	}
	changes.Wait()

	if users, err := file.Users(); len(users) != count {
		t.Errorf("got %q, %v", users, err)
	}
}
