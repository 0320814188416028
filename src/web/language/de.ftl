### The words of the driver's pages and of statements, in German.
### A language model translated them from en.ftl. No native speaker has checked them.

## Times

time-tomorrow = morgen { $time }
time-yesterday = gestern { $time }
time-weekday = { $weekday } { $time }
month-of-year = { $month } { $year }
unit-hours = Std.
unit-minutes = Min.
weekday-1 = Montag
weekday-2 = Dienstag
weekday-3 = Mittwoch
weekday-4 = Donnerstag
weekday-5 = Freitag
weekday-6 = Samstag
weekday-7 = Sonntag
month-1 = Januar
month-2 = Februar
month-3 = März
month-4 = April
month-5 = Mai
month-6 = Juni
month-7 = Juli
month-8 = August
month-9 = September
month-10 = Oktober
month-11 = November
month-12 = Dezember

## Every page

offline = Keine Verbindung. Die Anzeige ist vielleicht veraltet.
no-answer = Es kam keine Antwort. Bitte versuchen Sie es noch einmal.
print = Drucken oder speichern
energy = Energie
price = Preis
up-to = bis zu { $price }
for-energy = für { $energy }
card-number = Kartennummer
show-prices = Preise anzeigen

## After scanning a charger's code

scan-free = Zum Laden einstecken
scan-step-card = Stecken Sie das Kabel ein und halten Sie Ihre Karte vor, wenn die Ladestation danach fragt.
scan-step-start = Stecken Sie das Kabel ein und starten Sie hier. Sie brauchen keine Karte.
scan-step-choose = Wählen Sie auf dieser Seite Menge und Zeit, und sehen Sie den Preis.
scan-standard-price = Wenn Sie nichts wählen, zahlen Sie höchstens { $price }.
scan-yours = Ist das Ihr Auto?
scan-enter-card = Geben Sie die Nummer der Karte ein, mit der Sie gestartet haben. Dieses Telefon merkt sie sich.
scan-continue = Weiter
scan-just-plugged = Hier wurde gerade ein Auto angeschlossen.
scan-claim = Ja, das ist mein Auto
scan-in-use = Dieser Ladepunkt ist belegt
scan-in-use-help = Wenn es Ihr Auto ist, nehmen Sie das Telefon, mit dem Sie gestartet haben, oder bitten Sie den Betreiber um einen Link.
scan-book = Reservieren oder freien Platz finden
scan-your-booking = Ihre Reservierung für { $time }
scan-your-charge = Ihr Ladevorgang an { $place }
scan-last-receipt = Ihr letzter Beleg
start = Laden starten
start-as-guest = Als Gast starten
start-waiting = Die Ladestation wurde gebeten zu starten. Stecken Sie jetzt das Kabel ein, falls noch nicht geschehen.

## Choosing an amount and a time

choose-title = Laden planen
choose-amount = Wie viel?
choose-more = Wie viel noch?
choose-time = Wann fahren Sie los?
choose-after = nach { $duration }
choose-no-bay = Kein Platz frei
choose-short = bis dahin nur { $energy }
choose-lowest = bester Preis
choose-unpromised = je nach freier Leistung
choose-max-price = Höchstens je kWh
choose-budget = Höchstens insgesamt
choose-no-limit = Keine Grenze
choose-changed = Das Angebot hat sich gerade geändert, daher wurde nichts vereinbart. Hier sind die neuen Preise.
choose-terms = Sie zahlen nur, was Ihr Auto lädt. Alles über die vereinbarte Menge hinaus kostet { $price }.
choose-early = Der Preis gilt, wenn Sie bis zur gewählten Zeit bleiben. Wenn Sie früher abfahren oder eine frühere Zeit oder mehr Energie wählen, zahlen Sie, was diese Zeit gekostet hätte, höchstens { $price }.
choose-margin = Die Preise enthalten einen Aufschlag von { $price }.
choose-fee = Jeder Ladevorgang kostet eine Gebühr von { $amount }, die in den Preisen je Zeit enthalten ist.
choose-tax = Die Preise enthalten { $percent } Steuer.
choose-other = Andere Menge oder Zeit
choose-kwh = Energie in kWh
choose-leaving = Abfahrt
choose-accept = Annehmen
choose-keep = Nichts ändern
choose-every-time = Jedes Mal so: diese Menge bis zu dieser Uhrzeit, immer wenn ich einstecke

## A charge under way

state-charging = Lädt
state-charging-text = Ihr Auto lädt mit { $power }.
state-starting = Startet
state-starting-text = Der Strom fließt gleich.
state-done = Fertig
state-done-text = Ihr Auto hat die gewünschte Menge geladen.
state-idle-text = Ihr Auto lädt nicht weiter. Es ist voll oder pausiert von selbst.
state-unauthorized = Karte nicht akzeptiert
state-unauthorized-text = Mit dieser Karte können Sie hier nicht laden. Bitte wenden Sie sich an den Betreiber.
state-refused = Lädt nicht
state-refused-text = Strom kostet jetzt mehr, als Sie zahlen wollten. Wählen Sie neu, um die aktuellen Preise zu sehen.
state-waiting = Wartet
wait-price = Strom ist später günstiger.
wait-peak = Das Laden wird über die Zeit verteilt. Das hält den Preis niedrig.
wait-circuit = Der Standort ist ausgelastet, daher laden die Autos abwechselnd.
wait-grid = Der Netzbetreiber hat diesen Standort gebeten, vorübergehend weniger Strom zu beziehen.
wait-turn = Ihr Auto ist noch nicht an der Reihe.
wait-until = Geplanter Ladebeginn: { $time }.
charge-title = Ihr Ladevorgang
charge-of = von { $energy }
charge-ready-by = Fertig bis
charge-agreed = Vereinbarter Preis
charge-price-for = { $price } für { $energy }
charge-planned-for = Geplant bis
charge-battery = Batterie
charge-cost = Kosten bisher
charge-guessed = Die Zeit ist geschätzt. Wenn Sie früher losfahren, geben Sie das bitte an.
charge-unpromised = Ihr Auto lädt, wenn Leistung frei ist. Die Menge ist daher nicht garantiert.
charge-beyond = Über die zugesagte Menge hinaus lädt Ihr Auto, wenn Leistung frei ist, bis zu { $energy }.
charge-plan = Geplantes Laden
charge-broken = Leider reichte die Leistung nicht, um rechtzeitig fertig zu werden. Sie zahlen nur, was Ihr Auto geladen hat.
charge-change = Menge oder Zeit ändern
charge-stop = Laden beenden
charge-stop-question = Laden jetzt beenden? Sie zahlen nur, was Ihr Auto geladen hat.
charge-stop-sent = Die Ladestation wurde gebeten zu stoppen.

## The receipt

receipt-title = Ihr Beleg
receipt-provisional = Die Ladestation hat den letzten Zählerstand noch nicht gesendet. Der Betrag kann sich noch ändern.
receipt-started = Beginn
receipt-ended = Ende
receipt-stay = Dauer
receipt-site = Standort
receipt-number = Belegnummer
bill-promised = Zum vereinbarten Preis
bill-auction = Zu Auktionspreisen
bill-standard = Zum Standardpreis
bill-early = Entfallener Rabatt wegen früherer Zeit
bill-margin = Aufschlag
bill-fee = Gebühr je Ladevorgang
bill-tax = Steuer ({ $percent })
bill-energy-at = { $energy } zu { $price }
bill-so-far = Bisher
bill-total = Summe
bill-rounding = Rundung

## Booking ahead

book-title = Reservieren
book-arrival = Wann kommen Sie an?
book-recommended = Schon da? Wir empfehlen den Platz
book-none-free = Gerade ist kein Platz frei.
book-arriving = Ankunft: { $time }.
book-change = Ändern
book-button = Reservieren
booked-title = Ihr Platz ist reserviert
booked-bay = Ihr Platz
booked-arrive = Ankunft
booked-leave = Abfahrt
booked-help = Stecken Sie bis { $time } ein und starten Sie mit Ihrer Karte. Steht noch ein anderes Auto auf Ihrem Platz, zeigt diese Seite einen freien.
booked-cancel = Reservierung stornieren
booked-cancel-question = Diese Reservierung stornieren?
booked-cancelled = Reservierung storniert
booked-cancelled-text = Es entstehen keine Kosten.
booked-lapsed = Reservierung verfallen
booked-lapsed-text = Ihr Auto kam nicht rechtzeitig, daher wurde der Platz freigegeben. Es entstehen keine Kosten.
booked-lost = Nicht reserviert
booked-lost-text = Es konnte kein Platz für Sie freigehalten werden.

## A resident's own pages

home-title = Mein Laden
home-linked = Dieses Telefon ist mit Ihrer Karte verknüpft. Sie müssen die Nummer nie eingeben.
home-scan = Zum Laden stecken Sie ein und scannen den Code an Ihrer Ladestation.
home-charge-at = An { $place } laden
home-statements = Ihre Abrechnungen
home-forget = Verknüpfung lösen
home-forget-question = Die Verknüpfung dieses Telefons mit Ihrer Karte lösen?
home-forgotten = Dieses Telefon ist mit keiner Karte mehr verknüpft.
week-title = Jedes Mal so
week-help = Geben Sie einmal an, wie viel Sie bis wann brauchen. Bei jedem Einstecken wird Ihr Auto für die nächste dieser Zeiten geplant, zum günstigsten Preis.
week-every-day = Für jeden Tag speichern
week-each-day = Jeden Tag einzeln festlegen
week-empty-day = Lassen Sie einen Tag leer, um für ihn nichts zu speichern.
week-save = Speichern
week-saved = Gespeichert. Es gilt ab dem nächsten Einstecken.
week-now = Jeden Tag: { $energy } bis { $time }
week-clear = Diese Zeiten löschen

## The monthly statement

statement-title = Ladeabrechnung
statement-seller = Verkäufer
statement-tax-id = Steuernummer: { $id }
statement-driver = Kunde
statement-card = Karte { $card }
statement-no-card = Ohne Karte oder gelöscht
statement-session = Nr.
statement-charger = Ladestation
statement-meter-start = Zählerstand Beginn
statement-meter-stop = Zählerstand Ende
statement-amount = Betrag
statement-units = Zählerstände in kWh, Zeiten in der Zeitzone { $zone }. Ein Ladevorgang zählt zu dem Monat, in dem er endete.
statement-uncertain = Der erste oder letzte Zählerstand fehlt oder ist unplausibel. Die Energie stammt daher aus den übrigen Messwerten.
statement-running = Dieser Monat ist noch nicht zu Ende. Es können weitere Ladevorgänge folgen.
statement-none = In diesem Monat endete kein Ladevorgang.
statement-net = Netto
statement-tax = MwSt. { $rate }
statement-no-tax = Es wurde keine Steuer berechnet.
statement-csv = Als CSV herunterladen

## What can go wrong

problem-title = Das hat nicht geklappt
problem-not-yours = Diesen Ladevorgang gibt es auf diesem Telefon nicht. Bitte scannen Sie den Code an Ihrer Ladestation.
problem-unknown-code = Zu diesem Code gibt es keine Ladestation.
problem-unknown-link = Dieser Link ist ungültig oder wurde ersetzt. Bitte fragen Sie den Betreiber nach einem neuen.
problem-observing = An diesem Standort gibt es noch keine Auswahl. Stecken Sie einfach ein und laden Sie wie gewohnt.
problem-claimed = Hier wartet kein Auto mehr auf seinen Fahrer.
problem-other-card = Dieser Ladevorgang wurde mit einer anderen Karte gestartet.
problem-amount = Die Menge muss über 0 und bei höchstens 1000 kWh liegen.
problem-no-choice = Bitte wählen Sie, wann Sie losfahren.
problem-time = Bitte wählen Sie eine Zeit in den nächsten sieben Tagen.
problem-week = Jeder Tag braucht Menge und Uhrzeit, oder keines von beiden.
problem-bookings = Sie haben schon drei Reservierungen. Bitte stornieren Sie zuerst eine.
problem-full = Zu dieser Zeit ist alles belegt. Bitte versuchen Sie eine andere Zeit.
problem-no-guests = Gäste können hier nicht starten. Bitte nutzen Sie eine Karte oder bitten Sie den Betreiber um einen Link.
problem-start = Die Ladestation hat nicht gestartet. Prüfen Sie, ob das Kabel steckt, und versuchen Sie es noch einmal.
problem-too-many = Das waren zu viele Versuche. Bitte warten Sie einige Minuten.
problem-unavailable = Die Ladestation oder der Standort ist gerade nicht erreichbar. Bitte versuchen Sie es gleich noch einmal.
problem-invalid = Eine Ihrer Eingaben ist nicht möglich. Bitte prüfen Sie sie.
problem-other = Das ist gerade nicht möglich. Bitte scannen Sie den Code an Ihrer Ladestation noch einmal.
