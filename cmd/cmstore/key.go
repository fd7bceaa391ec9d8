package main

import (
	"cmp"
	"fmt"
	"io"

	"cmmail/crypto"
	"cmmail/internal/app/admin"
	"cmmail/internal/app/cli"
	"cmmail/internal/text/textfile"
)

const maxKeyFileSize = 32 << 20

type keyCommands struct {
	Import keyImportCommand `cmd:""`
	List   keyListCommand   `cmd:""`
	Remove keyRemoveCommand `cmd:""`
	Rotate keyRotateCommand `cmd:""`
}

func (*keyCommands) Doc() cli.Doc {
	return cli.Doc{Summary: "Look after recipients' keys and the server key."}
}

func keyTable(firstTitle string) cli.Table[admin.PublicKey] {
	return cli.Table[admin.PublicKey]{
		Head:  firstTitle + "\tKIND\tFINGERPRINT\tSTATE",
		Row:   keyRow,
		Empty: "No keys have been imported.",
	}
}

func keyRow(key admin.PublicKey) string {
	state := cmp.Or(key.Unusable, "usable")
	return cli.Printable(fmt.Sprintf("%s\t%s\t%s\t%s", key.Address, key.Kind, key.Fingerprint, state))
}

type keyImportCommand struct {
	storeFlags
	File string `arg:"" help:"What gpg --export writes, or a certificate in PEM, DER or PKCS #7; - for standard input."`

	Address string `arg:"" optional:"" help:"Whom the key is for. The default is each address that it names."`
}

func (*keyImportCommand) Doc() cli.Doc {
	return cli.Doc{
		Summary:  "Import recipients' OpenPGP keys or S/MIME certificates, for sealed mail.",
		Examples: []string{"bob.asc", "carol.pem carol@example.net"},
	}
}

func (c *keyImportCommand) Run() error {
	data, err := readKeyFile(c.File)
	if err != nil {
		return err
	}
	// The import may create a store, which a file without keys must not cause.
	if _, err := crypto.ParsePublicKeys(data); err != nil {
		return err
	}

	table := keyTable("IMPORTED")
	table.NeedsStore = true
	return runAndList(c.storeFlags, admin.ImportKeys, admin.KeyFile{Data: data, Address: c.Address}, table)
}

func readKeyFile(path string) ([]byte, error) {
	file, err := openInput(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, maxKeyFileSize+1))
	if err != nil {
		return nil, err
	}
	if len(data) > maxKeyFileSize {
		return nil, fmt.Errorf("%s is larger than 32 MiB, which is too much for keys", path)
	}

	// Keys may be binary, so a file is decoded only if a Windows editor has marked it as text.
	// The byte order marks are EF BB BF, FE FF and FF FE.
	hasByteOrderMark := len(data) > 2 && data[0] >= 0xef && data[1] >= 0xbb
	if hasByteOrderMark {
		return textfile.Decode(data), nil
	}
	return data, nil
}

type keyListCommand struct{ storeFlags }

func (*keyListCommand) Doc() cli.Doc {
	return cli.Doc{Summary: "List the recipients' keys."}
}

func (c *keyListCommand) Run() error {
	return runAndList(c.storeFlags, admin.ListKeys, struct{}{}, keyTable("ADDRESS"))
}

type keyRemoveCommand struct {
	storeFlags
	Address string `arg:"" help:"Whose key to remove."`
}

func (*keyRemoveCommand) Doc() cli.Doc {
	return cli.Doc{Summary: "Remove a recipient's key.", Examples: []string{"bob@example.net"}}
}

func (c *keyRemoveCommand) Run() error {
	return runAndShow(c.storeFlags, admin.RemoveKey, c.Address, func(key admin.PublicKey) {
		fmt.Printf("Removed the %s key of %s\n", key.Kind, key.Address)
	})
}

type keyRotateCommand struct{ storeFlags }

func (*keyRotateCommand) Doc() cli.Doc {
	return cli.Doc{Summary: "Replace the server key, or finish a replacement that was broken off."}
}

func (c *keyRotateCommand) Run() error {
	return runAndShow(c.storeFlags, admin.RotateKey, struct{}{}, func(rotation admin.Rotation) {
		fmt.Printf("%s now holds the key whose public half is %s.\n", rotation.File, rotation.Key)
		fmt.Println("Back it up. Earlier backups still need the key that they were made with.")
		for _, id := range rotation.Damaged {
			fmt.Printf("The queued message %s is damaged, and stays under the old key.\n", id)
		}
	})
}
