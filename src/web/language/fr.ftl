### The words of the driver's pages and of statements, in French.
### A language model translated them from en.ftl. No native speaker has checked them.

## Times

time-tomorrow = { $time } demain
time-yesterday = { $time } hier
time-weekday = { $weekday } { $time }
month-of-year = { $month } { $year }
unit-hours = h
unit-minutes = min
weekday-1 = lundi
weekday-2 = mardi
weekday-3 = mercredi
weekday-4 = jeudi
weekday-5 = vendredi
weekday-6 = samedi
weekday-7 = dimanche
month-1 = janvier
month-2 = février
month-3 = mars
month-4 = avril
month-5 = mai
month-6 = juin
month-7 = juillet
month-8 = août
month-9 = septembre
month-10 = octobre
month-11 = novembre
month-12 = décembre

## Every page

offline = Pas de connexion. Cet affichage n’est peut-être plus à jour.
no-answer = Aucune réponse. Veuillez réessayer.
print = Imprimer ou enregistrer
energy = Énergie
price = Prix
up-to = jusqu’à { $price }
for-energy = pour { $energy }
card-number = Numéro du badge
show-prices = Voir les prix

## After scanning a charger's code

scan-free = Branchez pour commencer
scan-step-card = Branchez la voiture, et présentez votre badge si la borne le demande.
scan-step-start = Branchez la voiture, puis démarrez ici. Aucun badge n’est nécessaire.
scan-step-choose = Choisissez votre recharge et voyez son prix sur cette page.
scan-standard-price = Sans choix de votre part, vous payez au plus { $price }.
scan-yours = Est-ce votre voiture ?
scan-enter-card = Saisissez le numéro du badge utilisé pour démarrer. Ce téléphone s’en souviendra.
scan-continue = Continuer
scan-just-plugged = Une voiture vient d’être branchée ici.
scan-claim = Oui, c’est ma voiture
scan-in-use = Cette place est occupée
scan-in-use-help = Si c’est votre voiture, utilisez le téléphone avec lequel vous avez démarré, ou demandez un lien à l’exploitant.
scan-book = Réserver ou trouver une place libre
scan-your-booking = Votre réservation pour { $time }
scan-your-charge = Votre recharge à { $place }
scan-last-receipt = Votre dernier reçu
start = Démarrer la recharge
start-as-guest = Démarrer en tant qu’invité
start-waiting = La borne a reçu la demande de démarrage. Branchez la voiture si ce n’est pas déjà fait.

## Choosing an amount and a time

choose-title = Choisissez votre recharge
choose-amount = Combien ?
choose-more = Combien de plus ?
choose-time = Quand partez-vous ?
choose-after = après { $duration }
choose-no-bay = Aucune place libre
choose-short = seulement { $energy } d’ici là
choose-lowest = meilleur prix
choose-unpromised = selon la puissance disponible
choose-max-price = Maximum par kWh
choose-budget = Maximum au total
choose-no-limit = Sans limite
choose-changed = Cette offre vient de changer : rien n’a été conclu. Voici les nouvelles offres.
choose-terms = Vous ne payez que ce que votre voiture consomme. Au-delà de la quantité convenue, le prix est de { $price }.
choose-early = Le prix est valable si vous restez jusqu’à l’heure choisie. Si vous partez plus tôt, ou choisissez une heure plus proche ou plus d’énergie, vous payez ce que cette heure aurait coûté, au plus { $price }.
choose-margin = Les prix comprennent une marge de { $price }.
choose-fee = Chaque session entraîne des frais de { $amount }, compris dans le prix de chaque heure.
choose-tax = Les prix comprennent { $percent } de taxe.
choose-other = Autre quantité ou heure
choose-kwh = Énergie en kWh
choose-leaving = Départ
choose-accept = Accepter
choose-keep = Ne rien changer
choose-every-time = Pareil à chaque fois : cette quantité pour cette heure, à chaque branchement

## A charge under way

state-charging = En charge
state-charging-text = Votre voiture charge à { $power }.
state-starting = Démarrage
state-starting-text = Le courant arrive dans un instant.
state-done = Terminé
state-done-text = Votre voiture a reçu ce que vous avez demandé.
state-idle-text = Votre voiture ne charge plus. Elle est pleine ou s’est mise en pause.
state-unauthorized = Badge refusé
state-unauthorized-text = Ce badge ne permet pas de charger ici. Veuillez contacter l’exploitant.
state-refused = Pas de recharge
state-refused-text = L’électricité coûte maintenant plus que ce que vous avez accepté. Choisissez à nouveau pour voir les prix actuels.
state-waiting = En attente
wait-price = L’électricité sera moins chère plus tard.
wait-peak = La recharge est étalée dans le temps, ce qui réduit le prix.
wait-circuit = Le site est très sollicité : les voitures chargent à tour de rôle.
wait-grid = Le réseau a demandé à ce site de réduire sa consommation pour un moment.
wait-turn = Ce n’est pas encore le tour de votre voiture.
wait-until = Début de la recharge prévu : { $time }.
charge-title = Votre recharge
charge-of = sur { $energy }
charge-ready-by = Prête pour
charge-agreed = Prix convenu
charge-price-for = { $price } pour { $energy }
charge-planned-for = Prévue pour
charge-battery = Batterie
charge-cost = Coût actuel
charge-guessed = Cette heure est une estimation. Si vous partez plus tôt, indiquez-le.
charge-unpromised = Votre voiture charge selon la puissance disponible : la quantité n’est pas garantie.
charge-beyond = Au-delà de la quantité promise, votre voiture charge selon la puissance disponible, jusqu’à { $energy }.
charge-plan = Recharge prévue
charge-broken = Désolés : la puissance du site n’a pas suffi pour finir à temps. Vous ne payez que ce que votre voiture a reçu.
charge-change = Modifier la quantité ou l’heure
charge-stop = Arrêter la recharge
charge-stop-question = Arrêter la recharge ? Vous ne payez que ce que votre voiture a consommé.
charge-stop-sent = La borne a reçu la demande d’arrêt.

## The receipt

receipt-title = Votre reçu
receipt-provisional = La borne n’a pas envoyé son dernier relevé : ce montant peut encore changer.
receipt-started = Début
receipt-ended = Fin
receipt-stay = Durée
receipt-site = Site
receipt-number = Numéro du reçu
bill-promised = Au prix convenu
bill-auction = Aux prix des enchères
bill-standard = Au prix standard
bill-early = Remise reprise pour une heure plus proche
bill-margin = Marge
bill-fee = Frais de session
bill-tax = Taxe ({ $percent })
bill-energy-at = { $energy } à { $price }
bill-so-far = Jusqu’ici
bill-total = Total
bill-rounding = Arrondi

## Booking ahead

book-title = Réserver
book-arrival = Quand arrivez-vous ?
book-recommended = Déjà sur place ? Nous conseillons la place
book-none-free = Aucune place n’est libre pour le moment.
book-arriving = Arrivée : { $time }.
book-change = Modifier
book-button = Réserver
booked-title = Votre place est réservée
booked-bay = Votre place
booked-arrive = Arrivée
booked-leave = Départ
booked-help = Branchez avant { $time } et démarrez avec votre badge. Si une autre voiture occupe encore votre place, cette page vous en indiquera une libre.
booked-cancel = Annuler la réservation
booked-cancel-question = Annuler cette réservation ?
booked-cancelled = Réservation annulée
booked-cancelled-text = Vous ne devez rien.
booked-lapsed = Réservation expirée
booked-lapsed-text = Votre voiture n’est pas arrivée à temps et la place a été libérée. Vous ne devez rien.
booked-lost = Non réservé
booked-lost-text = Aucune place n’a pu vous être réservée.

## A resident's own pages

home-title = Ma recharge
home-linked = Ce téléphone est associé à votre badge. Vous n’aurez jamais à saisir son numéro.
home-scan = Pour charger, branchez la voiture et scannez le code sur votre borne.
home-charge-at = Charger à { $place }
home-statements = Vos relevés
home-forget = Dissocier ce téléphone
home-forget-question = Dissocier ce téléphone de votre badge ?
home-forgotten = Ce téléphone n’est plus associé à un badge.
week-title = Pareil à chaque fois
week-help = Indiquez une fois la quantité voulue et pour quelle heure. À chaque branchement, la recharge est planifiée pour la prochaine de ces heures, au meilleur prix.
week-every-day = Enregistrer pour chaque jour
week-each-day = Régler chaque jour séparément
week-empty-day = Laissez un jour vide pour ne rien y enregistrer.
week-save = Enregistrer
week-saved = Enregistré. Cela s’applique dès le prochain branchement.
week-now = Chaque jour : { $energy } pour { $time }
week-clear = Effacer ces horaires

## The monthly statement

statement-title = Relevé de recharge
statement-seller = Vendeur
statement-tax-id = Numéro de TVA : { $id }
statement-driver = Client
statement-card = Badge { $card }
statement-no-card = Sans badge ou effacé
statement-session = N°
statement-charger = Borne
statement-meter-start = Index au début
statement-meter-stop = Index à la fin
statement-amount = Montant
statement-units = Les index sont en kWh, et les heures sont celles de { $zone }. Une session compte pour le mois où elle s’est terminée.
statement-uncertain = Le premier ou le dernier index manque ou est incohérent : l’énergie provient des autres relevés de la borne.
statement-running = Ce mois n’est pas terminé : d’autres sessions peuvent s’ajouter.
statement-none = Aucune session ne s’est terminée ce mois-ci.
statement-net = Total HT
statement-tax = TVA { $rate }
statement-no-tax = Aucune taxe n’a été facturée.
statement-csv = Télécharger en CSV

## What can go wrong

problem-title = Cela n’a pas fonctionné
problem-not-yours = Cette recharge n’existe pas sur ce téléphone. Veuillez scanner le code de votre borne.
problem-unknown-code = Aucune borne ne correspond à ce code.
problem-unknown-link = Ce lien n’est pas valide ou a été remplacé. Veuillez en demander un nouveau à l’exploitant.
problem-observing = Ce site ne propose pas encore de choix. Branchez et chargez comme d’habitude.
problem-claimed = Plus aucune voiture n’attend son conducteur ici.
problem-other-card = Cette recharge a été démarrée avec un autre badge.
problem-amount = La quantité doit être supérieure à 0 et d’au plus 1000 kWh.
problem-no-choice = Veuillez choisir votre heure de départ.
problem-time = Veuillez choisir une heure dans les sept prochains jours.
problem-week = Chaque jour demande une quantité et une heure, ou aucune des deux.
problem-bookings = Vous avez déjà trois réservations. Veuillez d’abord en annuler une.
problem-full = Le site est complet à cette heure. Veuillez essayer un autre horaire.
problem-no-guests = Les invités ne peuvent pas démarrer de recharge ici. Utilisez un badge ou demandez un lien à l’exploitant.
problem-start = La borne n’a pas démarré. Vérifiez que le câble est branché et réessayez.
problem-too-many = Trop de tentatives. Veuillez patienter quelques minutes.
problem-unavailable = La borne ou le site est injoignable pour le moment. Veuillez réessayer dans un instant.
problem-invalid = Une de vos saisies n’est pas valable. Veuillez la vérifier.
problem-other = Ce n’est pas possible pour le moment. Veuillez scanner à nouveau le code de votre borne.
