package smtpauth

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"

	"golang.org/x/crypto/bcrypt"

	"cmmail/internal/store/disk"
)

var errWrongPassword = errors.New("wrong password")

// A File is the path of a users file. Each line is an address, a colon and a
// bcrypt hash, as htpasswd -B writes them. It is read at every login, so a change
// needs no restart.
type File string

func (f File) lines() ([]string, error) {
	text, err := os.ReadFile(string(f))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	return slices.Collect(strings.Lines(strings.TrimPrefix(string(text), "\ufeff"))), nil
}

func parse(line string) (user, hash string) {
	user, hash, found := strings.Cut(strings.TrimSpace(line), ":")
	if !found || strings.HasPrefix(user, "#") {
		return "", ""
	}
	return strings.ToLower(user), hash
}

// decoy makes an unknown name take as long as a wrong password.
var decoy = sync.OnceValue(func() []byte {
	hash, _ := bcrypt.GenerateFromPassword(nil, bcrypt.DefaultCost)
	return hash
})

func (f File) check(user, password string) error {
	lines, err := f.lines()
	if err != nil {
		return err
	}
	for n, line := range lines {
		if name, hash := parse(line); name == user {
			err := bcrypt.CompareHashAndPassword([]byte(hash), []byte(password))
			if errors.Is(err, bcrypt.ErrMismatchedHashAndPassword) {
				return errWrongPassword
			} else if err != nil {
				return fmt.Errorf("%s:%d: %w", f, n+1, err)
			}
			return nil
		}
	}
	_ = bcrypt.CompareHashAndPassword(decoy(), []byte(password))
	return errWrongPassword
}

// Users lists the users.
func (f File) Users() (users []string, err error) {
	lines, err := f.lines()
	for _, line := range lines {
		if user, _ := parse(line); user != "" {
			users = append(users, user)
		}
	}
	return users, err
}

// Set adds a user, or changes their password. It reports whether they were there.
func (f File) Set(user, password string) (existed bool, err error) {
	if password == "" || len(password) > 72 {
		return false, errors.New("a password must have between 1 and 72 bytes")
	}
	hash, err := bcrypt.GenerateFromPassword([]byte(password), bcrypt.DefaultCost)
	if err != nil {
		return false, err
	}
	return f.replace(user, user+":"+string(hash)+"\n")
}

// Remove deletes a user. It reports whether they were there.
func (f File) Remove(user string) (existed bool, err error) {
	return f.replace(user, "")
}

func (f File) replace(user, newLine string) (existed bool, err error) {
	dir := filepath.Dir(string(f))
	if err := disk.MakeDir(dir); err != nil {
		return false, err
	}
	// The folder's lock keeps two commands from losing each other's change.
	folder, err := os.Open(dir)
	if err != nil {
		return false, err
	}
	defer folder.Close()
	if err := syscall.Flock(int(folder.Fd()), syscall.LOCK_EX); err != nil {
		return false, err
	}
	lines, err := f.lines()
	if err != nil {
		return false, err
	}
	var text strings.Builder
	for _, line := range lines {
		if name, _ := parse(line); name == user {
			existed = true
		} else {
			text.WriteString(strings.TrimRight(line, "\r\n") + "\n")
		}
	}
	return existed, disk.WriteFile(string(f), []byte(text.String()+newLine))
}
