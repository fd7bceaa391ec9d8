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

// maxPassword is the most bytes that bcrypt takes.
const maxPassword = 72

var errWrongPassword = errors.New("wrong password")

// decoyHash is checked for an unknown user, so that the answer takes as long as for a wrong password.
var decoyHash = sync.OnceValue(func() []byte {
	hash, _ := bcrypt.GenerateFromPassword(nil, bcrypt.DefaultCost)
	return hash
})

// A File is the path of a users file. Each line is an address, a colon and a bcrypt hash, as htpasswd -B writes them.
// The file is read at every login, so a change needs no restart.
type File string

// lines returns the lines of the file, with their ends. A file that does not exist has none.
func (f File) lines() ([]string, error) {
	text, err := os.ReadFile(string(f))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	const byteOrderMark = "\ufeff"
	return slices.Collect(strings.Lines(strings.TrimPrefix(string(text), byteOrderMark))), nil
}

// parseLine returns empty strings for a comment, and for any other line that names no user.
func parseLine(line string) (user, hash string) {
	user, hash, found := strings.Cut(strings.TrimSpace(line), ":")
	if !found || strings.HasPrefix(user, "#") {
		return "", ""
	}
	return strings.ToLower(user), hash
}

// check returns errWrongPassword both for a wrong password and for an unknown user.
func (f File) check(user, password string) error {
	lines, err := f.lines()
	if err != nil {
		return err
	}
	for i, line := range lines {
		name, hash := parseLine(line)
		if name != user {
			continue
		}
		err := bcrypt.CompareHashAndPassword([]byte(hash), []byte(password))
		if errors.Is(err, bcrypt.ErrMismatchedHashAndPassword) {
			return errWrongPassword
		}
		if err != nil {
			return fmt.Errorf("%s:%d: %w", f, i+1, err)
		}
		return nil
	}
	_ = bcrypt.CompareHashAndPassword(decoyHash(), []byte(password))
	return errWrongPassword
}

// Users lists the users, in the order of the file.
func (f File) Users() ([]string, error) {
	lines, err := f.lines()
	if err != nil {
		return nil, err
	}
	var users []string
	for _, line := range lines {
		if user, _ := parseLine(line); user != "" {
			users = append(users, user)
		}
	}
	return users, nil
}

// Set adds a user, or changes their password. It reports whether the user existed.
func (f File) Set(user, password string) (existed bool, err error) {
	if password == "" || len(password) > maxPassword {
		return false, fmt.Errorf("a password must have between 1 and %d bytes", maxPassword)
	}
	hash, err := bcrypt.GenerateFromPassword([]byte(password), bcrypt.DefaultCost)
	if err != nil {
		return false, fmt.Errorf("hashing the password: %w", err)
	}
	return f.replace(user, user+":"+string(hash)+"\n")
}

// Remove deletes a user. It reports whether the user existed.
func (f File) Remove(user string) (existed bool, err error) {
	return f.replace(user, "")
}

// replace writes the file again, without the user's lines and with newLine at its end.
func (f File) replace(user, newLine string) (existed bool, err error) {
	// The lock keeps two commands from losing each other's change. It is on the directory, because the file is
	// replaced by another.
	dir, err := lockDir(filepath.Dir(string(f)))
	if err != nil {
		return false, err
	}
	defer dir.Close()

	lines, err := f.lines()
	if err != nil {
		return false, err
	}
	var text strings.Builder
	for _, line := range lines {
		if name, _ := parseLine(line); name == user {
			existed = true
			continue
		}
		text.WriteString(strings.TrimRight(line, "\r\n") + "\n")
	}
	text.WriteString(newLine)
	return existed, disk.WriteFile(string(f), []byte(text.String()))
}

// lockDir makes a directory if it is missing, and waits for a lock on it. Closing the result releases the lock.
func lockDir(path string) (*os.File, error) {
	if err := disk.MakeDir(path); err != nil {
		return nil, err
	}
	dir, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	if err := syscall.Flock(int(dir.Fd()), syscall.LOCK_EX); err != nil {
		_ = dir.Close()
		return nil, fmt.Errorf("locking %s: %w", path, err)
	}
	return dir, nil
}
