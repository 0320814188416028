### The words of the driver's pages and of statements, in Dutch.
### A language model translated them from en.ftl. No native speaker has checked them.

## Times

time-tomorrow = morgen { $time }
time-yesterday = gisteren { $time }
time-weekday = { $weekday } { $time }
month-of-year = { $month } { $year }
unit-hours = uur
unit-minutes = min
weekday-1 = maandag
weekday-2 = dinsdag
weekday-3 = woensdag
weekday-4 = donderdag
weekday-5 = vrijdag
weekday-6 = zaterdag
weekday-7 = zondag
month-1 = januari
month-2 = februari
month-3 = maart
month-4 = april
month-5 = mei
month-6 = juni
month-7 = juli
month-8 = augustus
month-9 = september
month-10 = oktober
month-11 = november
month-12 = december

## Every page

offline = Geen verbinding. Dit is mogelijk verouderd.
no-answer = Er kwam geen antwoord. Probeer het opnieuw.
print = Afdrukken of opslaan
energy = Energie
price = Prijs
up-to = tot { $price }
for-energy = voor { $energy }
card-number = Pasnummer
show-prices = Prijzen tonen

## After scanning a charger's code

scan-free = Sluit aan om te starten
scan-step-card = Sluit de auto aan en houd uw pas voor de lezer als de laadpaal daarom vraagt.
scan-step-start = Sluit de auto aan en start hier. U hebt geen pas nodig.
scan-step-choose = Kies op deze pagina hoeveel u laadt en bekijk de prijs.
scan-standard-price = Als u niets kiest, betaalt u hoogstens { $price }.
scan-yours = Is dit uw auto?
scan-enter-card = Voer het nummer in van de pas waarmee u bent gestart. Deze telefoon onthoudt het.
scan-continue = Verder
scan-just-plugged = Hier is zojuist een auto aangesloten.
scan-claim = Ja, dit is mijn auto
scan-in-use = Deze laadplek is bezet
scan-in-use-help = Is het uw auto, gebruik dan de telefoon waarmee u bent gestart, of vraag de beheerder om een link.
scan-book = Reserveren of een vrije plek zoeken
scan-your-booking = Uw reservering voor { $time }
scan-your-charge = Uw laadsessie bij { $place }
scan-last-receipt = Uw laatste bon
start = Laden starten
start-as-guest = Starten als gast
start-waiting = De laadpaal is gevraagd te starten. Sluit de auto nu aan als u dat nog niet hebt gedaan.

## Choosing an amount and a time

choose-title = Kies uw laadsessie
choose-amount = Hoeveel?
choose-more = Hoeveel nog?
choose-time = Wanneer vertrekt u?
choose-after = na { $duration }
choose-no-bay = Geen plek vrij
choose-short = dan pas { $energy }
choose-lowest = laagste prijs
choose-unpromised = als er vermogen vrij is
choose-max-price = Maximaal per kWh
choose-budget = Maximaal in totaal
choose-no-limit = Geen limiet
choose-changed = Dat aanbod is net gewijzigd, dus er is niets afgesproken. Dit zijn de nieuwe prijzen.
choose-terms = U betaalt alleen wat uw auto laadt. Alles boven de afgesproken hoeveelheid kost { $price }.
choose-early = De prijs geldt als u tot de gekozen tijd blijft. Als u eerder vertrekt, of een eerdere tijd of meer energie kiest, betaalt u wat die tijd had gekost, hoogstens { $price }.
choose-margin = De prijzen bevatten een marge van { $price }.
choose-fee = Elke sessie kost een starttarief van { $amount }, dat in de prijs per tijd is inbegrepen.
choose-tax = De prijzen zijn inclusief { $percent } belasting.
choose-other = Andere hoeveelheid of tijd
choose-kwh = Energie in kWh
choose-leaving = Vertrek
choose-accept = Accepteren
choose-keep = Niets wijzigen
choose-every-time = Elke keer hetzelfde: deze hoeveelheid op dit tijdstip, telkens als ik aansluit

## A charge under way

state-charging = Aan het laden
state-charging-text = Uw auto laadt met { $power }.
state-starting = Aan het starten
state-starting-text = De stroom komt eraan.
state-done = Klaar
state-done-text = Uw auto heeft geladen wat u vroeg.
state-idle-text = Uw auto laadt niet verder. Hij is vol of pauzeert uit zichzelf.
state-unauthorized = Pas niet geaccepteerd
state-unauthorized-text = Met deze pas kunt u hier niet laden. Neem contact op met de beheerder.
state-refused = Laadt niet
state-refused-text = Stroom kost nu meer dan u wilde betalen. Kies opnieuw om de huidige prijzen te zien.
state-waiting = Wacht
wait-price = Stroom is later goedkoper.
wait-peak = Het laden wordt over de tijd gespreid. Dat houdt de prijs laag.
wait-circuit = Het is druk, dus de auto’s laden om de beurt.
wait-grid = De netbeheerder heeft deze locatie gevraagd tijdelijk minder te gebruiken.
wait-turn = Uw auto is nog niet aan de beurt.
wait-until = Geplande start: { $time }.
charge-title = Uw laadsessie
charge-of = van { $energy }
charge-ready-by = Klaar om
charge-agreed = Afgesproken prijs
charge-price-for = { $price } voor { $energy }
charge-planned-for = Gepland voor
charge-battery = Accu
charge-cost = Kosten tot nu toe
charge-guessed = De tijd is een schatting. Vertrekt u eerder, geef dat dan aan.
charge-unpromised = Uw auto laadt als er vermogen vrij is, dus de hoeveelheid is niet gegarandeerd.
charge-beyond = Boven de toegezegde hoeveelheid laadt uw auto als er vermogen vrij is, tot { $energy }.
charge-plan = Gepland laden
charge-broken = Helaas was er te weinig vermogen om op tijd klaar te zijn. U betaalt alleen wat uw auto heeft geladen.
charge-change = Hoeveelheid of tijd wijzigen
charge-stop = Laden stoppen
charge-stop-question = Nu stoppen met laden? U betaalt alleen wat uw auto heeft geladen.
charge-stop-sent = De laadpaal is gevraagd te stoppen.

## The receipt

receipt-title = Uw bon
receipt-provisional = De laadpaal heeft de laatste meterstand nog niet gestuurd, dus dit kan nog veranderen.
receipt-started = Begin
receipt-ended = Einde
receipt-stay = Duur
receipt-site = Locatie
receipt-number = Bonnummer
bill-promised = Tegen de afgesproken prijs
bill-auction = Tegen veilingprijzen
bill-standard = Tegen de standaardprijs
bill-early = Vervallen korting wegens een eerdere tijd
bill-margin = Marge
bill-fee = Starttarief
bill-tax = Belasting ({ $percent })
bill-energy-at = { $energy } à { $price }
bill-so-far = Tot nu toe
bill-total = Totaal
bill-rounding = Afronding

## Booking ahead

book-title = Reserveren
book-arrival = Wanneer komt u aan?
book-recommended = Al hier? Wij adviseren plek
book-none-free = Er is nu geen plek vrij.
book-arriving = Aankomst: { $time }.
book-change = Wijzigen
book-button = Reserveren
booked-title = Uw plek is gereserveerd
booked-bay = Uw plek
booked-arrive = Aankomst
booked-leave = Vertrek
booked-help = Sluit uiterlijk { $time } aan en start met uw pas. Staat er nog een andere auto op uw plek, dan toont deze pagina een vrije.
booked-cancel = Reservering annuleren
booked-cancel-question = Deze reservering annuleren?
booked-cancelled = Reservering geannuleerd
booked-cancelled-text = U hoeft er niets voor te betalen.
booked-lapsed = Reservering verlopen
booked-lapsed-text = Uw auto kwam niet op tijd, dus de plek is vrijgegeven. U hoeft niets te betalen.
booked-lost = Niet gereserveerd
booked-lost-text = Er kon geen plek voor u worden vrijgehouden.

## A resident's own pages

home-title = Mijn laden
home-linked = Deze telefoon is aan uw pas gekoppeld. U hoeft het nummer nooit in te voeren.
home-scan = Sluit de auto aan en scan de code op uw laadpaal om te laden.
home-charge-at = Laden bij { $place }
home-statements = Uw overzichten
home-forget = Telefoon ontkoppelen
home-forget-question = Deze telefoon loskoppelen van uw pas?
home-forgotten = Deze telefoon is niet meer aan een pas gekoppeld.
week-title = Elke keer hetzelfde
week-help = Geef één keer op hoeveel u wanneer nodig hebt. Telkens als u aansluit, wordt het laden gepland voor de eerstvolgende van deze tijden, tegen de laagste prijs.
week-every-day = Voor elke dag opslaan
week-each-day = Elke dag apart instellen
week-empty-day = Laat een dag leeg om er niets voor op te slaan.
week-save = Opslaan
week-saved = Opgeslagen. Het geldt vanaf de volgende keer dat u aansluit.
week-now = Elke dag: { $energy } om { $time }
week-clear = Deze tijden wissen

## The monthly statement

statement-title = Laadoverzicht
statement-seller = Verkoper
statement-tax-id = Btw-nummer: { $id }
statement-driver = Klant
statement-card = Pas { $card }
statement-no-card = Zonder pas of gewist
statement-session = Nr.
statement-charger = Laadpaal
statement-meter-start = Meterstand begin
statement-meter-stop = Meterstand einde
statement-amount = Bedrag
statement-units = Meterstanden zijn in kWh en tijden in de tijdzone { $zone }. Een sessie hoort bij de maand waarin ze eindigde.
statement-uncertain = De eerste of laatste meterstand ontbreekt of klopt niet, dus de energie komt uit de overige metingen.
statement-running = Deze maand is nog niet voorbij, dus er kunnen nog sessies bijkomen.
statement-none = In deze maand is geen sessie geëindigd.
statement-net = Exclusief btw
statement-tax = Btw { $rate }
statement-no-tax = Er is geen btw berekend.
statement-csv = Downloaden als CSV

## What can go wrong

problem-title = Dat is niet gelukt
problem-not-yours = Deze laadsessie bestaat niet op deze telefoon. Scan de code op uw laadpaal.
problem-unknown-code = Er is geen laadpaal met deze code.
problem-unknown-link = Deze link is ongeldig of vervangen. Vraag de beheerder om een nieuwe.
problem-observing = Op deze locatie valt nog niets te kiezen. Sluit aan en laad zoals gewoonlijk.
problem-claimed = Hier wacht geen auto meer op zijn bestuurder.
problem-other-card = Deze laadsessie is met een andere pas gestart.
problem-amount = De hoeveelheid moet groter dan 0 en hoogstens 1000 kWh zijn.
problem-no-choice = Kies wanneer u vertrekt.
problem-time = Kies een tijd binnen de komende zeven dagen.
problem-week = Elke dag heeft een hoeveelheid en een tijd nodig, of geen van beide.
problem-bookings = U hebt al drie reserveringen. Annuleer er eerst een.
problem-full = Op dat moment is alles bezet. Probeer een andere tijd.
problem-no-guests = Gasten kunnen hier niet starten. Gebruik een pas of vraag de beheerder om een link.
problem-start = De laadpaal is niet gestart. Controleer of de kabel is aangesloten en probeer het opnieuw.
problem-too-many = Dat waren te veel pogingen. Wacht een paar minuten.
problem-unavailable = De laadpaal of de locatie is nu niet bereikbaar. Probeer het zo opnieuw.
problem-invalid = Iets wat u hebt ingevoerd is niet mogelijk. Controleer het.
problem-other = Dat is nu niet mogelijk. Scan de code op uw laadpaal opnieuw.
